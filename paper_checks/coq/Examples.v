(* No hypothesis in Statements.v is empty, and no equivalence holds only because both sides always
   do. The exception is `complete`: Coq gets the reals from axioms, so we cannot exhibit them. *)
From mathcomp Require Import all_ssreflect all_fingroup all_algebra ring.
From Aidp Require Import Statements Semidefinite Corollary1 Theorem2 Theorem3 Intraclass.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Examples.
Variable real : realFieldType.
Local Notation ones := (ones real).
Local Notation intraclass := (intraclass real).

Definition table n k (rows : seq (seq real)) : 'M_(n, k) := \matrix_(i, j) (nth [::] rows i)`_j.

(* Work out both sides of an equation between small matrices, entry by entry. *)
Ltac entries := apply/matrixP; do 2!case=> -[|[|[|[|?]]]] ? //;
  rewrite !(mxE, big_ord_recl, big_ord0) /=; by field.

(* Proposition 1: a rotation for P, a symmetric U outside C₂, and Π for one sum of three cells. *)
Example rotation :
  let P := 5%:R^-1 *: table 2 2 [:: [:: 3%:R; - 4%:R]; [:: 4%:R; 3%:R]] in P^T *m P = 1%:M.
Proof. by move=> P; entries. Qed.

Example symmetric : let U := table 2 2 [:: [:: 0; 1]; [:: 1; 0]] in U^T = U /\ ~ unit_diagonal U.
Proof. by split=> [|[_ /(_ 0)/eqP]]; [entries | rewrite mxE eq_sym oner_eq0]. Qed.

Example projector : complement_projector (ones 3) (centring real 3).
Proof. exact: centring_projector. Qed.

(* Theorem 2: one sum of three cells has F = (1, 1), and two cuts mix to meet its condition. *)
Example reduces : reduces_to (ones (1 + 2)) (ones 2).
Proof.
have top (rows : 'I_1 -> 'I_3) : rowsub rows (ones 3) = 1%:M by entries.
split; first by apply/eqP/row_fullP; exists (rowsub (fun=> 0) 1%:M); rewrite -rowsubE top.
exists 1%g, 1%:M, (ones 2); rewrite row_perm1 invmx1 mulmx1.
split; last by split=> // rows; rewrite top.
by rewrite -(top (fun=> 0)) mxsub_const col_mx_const.
Qed.

Example cuts_meet_condition : exists C, mixture (@cut _ 2) C /\ L (ones 2) C = ones 1.
Proof.
have [C cutC qC] := cut_of_signs (fun=> false) (ones 2).
have [D cutD qD] := cut_of_signs (fun j => j == 0) (ones 2).
pose w (i : 'I_2) : real := (if i == 0 then 1 else 3%:R) / 4%:R.
pose Y (i : 'I_2) := if i == 0 then C else D.
exists (\sum_i w i *: Y i); split.
  exists 2%N, w, Y; split=> [i|]; first by rewrite /Y /w; case: ifP; rewrite divr_ge0 ?ler0n ?ler01.
  by split=> //; rewrite !big_ord_recl big_ord0 /w /=; field.
apply/colP => j; rewrite mxE col_const quadratic_sum !big_ord_recl /Y /w /= qC qD.
by rewrite !(mxE, big_ord_recl, big_ord0) /=; field.
Qed.

(* Corollary 1: (1, 1, 1) is balanced, and (1, 2) has no solution. *)
Example balanced_vector : balanced (ones 3).
Proof. by apply: solvable_balanced; exists (intraclass 3); apply: intraclass_solves. Qed.

Example unsolvable : ~ solvable (table 2 1 [:: [:: 1]; [:: 2%:R]]).
Proof.
move/solvable_balanced/(_ 1); rewrite big_mkcond !(mxE, big_ord_recl, big_ord0) /= !addr0.
by rewrite normr1 normr_nat lern1.
Qed.

(* The greatest determinant: a basis K for one sum of four cells, and a y for the condition. *)
Definition K :=
  2%:R^-1 *: table 4 3 [:: [:: 1; 1; 1]; [:: 1; -1; -1]; [:: -1; 1; -1]; [:: -1; -1; 1]].

Example basis : complement_basis (ones 4) K.
Proof.
have KK : K *m K^T = centring real 4 by entries.
have oK : (ones 4)^T *m K = 0 by entries.
split=> [|x]; first by entries.
split=> [x0 | [z ->]]; last by rewrite mulmxA oK mul0mx.
by exists (K^T *m x); rewrite mulmxA KK (centring_projector _ _).2.
Qed.

Example condition_met :
  exists y, (K^T *m diag_mx y *m K) *m (K^T *m intraclass 4 *m K) = 1%:M.
Proof. by eexists; apply: intraclass_condition basis. Qed.

(* Theorem 3: for that sum the intraclass matrix has maximal rank, and a certain cut has not. *)
Lemma rank_intraclass : (3 <= \rank (intraclass 4))%N.
Proof.
have [y /mulmx1_unit[_ /mxrank_unit {1}<-]] := condition_met.
exact: leq_trans (mxrankM_maxl _ _) (mxrankM_maxr _ _).
Qed.

Example maximal : maximal_rank (ones 4) (intraclass 4).
Proof.
split=> [|Y [_ /sub_kermxP/mxrankS]]; first exact: intraclass_solves.
move/leq_trans; apply; apply: leq_trans rank_intraclass.
rewrite mxrank_ker (leq_sub2l 4 (_ : 0 < _)%N) // lt0n mxrank_eq0.
by apply/matrix0Pn; exists 0, 0; rewrite mxE oner_eq0.
Qed.

Example not_maximal : exists R, solution (ones 4) R /\ ~ maximal_rank (ones 4) R.
Proof.
pose s := table 4 1 [:: [:: 1]; [:: 1]; [:: -1]; [:: -1]]; exists (s *m s^T); split.
  split; last by entries.
  apply: correlationP (semidefinite_gram s) _ => i; rewrite mxE big_ord1 !mxE.
  by case: i => -[|[|[|[|?]]]] //= _; ring.
case=> _ /(_ _ maximal.1)/(leq_trans rank_intraclass)/leq_trans.
by move/(_ _ (leq_trans (mxrankM_maxl _ _) (rank_leq_col s))).
Qed.
End Examples.
