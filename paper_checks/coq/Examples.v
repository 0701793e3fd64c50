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

(* With b = (1, 2) the rows must be swapped. It has no solution: see `unsolvable`. *)
Example reduces_by_a_swap :
  reduces_to (table (1 + 1) 1 [:: [:: 1]; [:: 2%:R]]) (2%:R^-1)%:M.
Proof.
split; first by apply/eqP/row_fullP; exists (table 1 2 [:: [:: 1; 0]]); entries.
exists (tperm 0 1), 2%:R%:M, 1%:M; rewrite invmx_scalar mul1mx; split; last split=> // rows.
  apply/matrixP => i j; rewrite ord1 [LHS]mxE permE.
  by case: (split_ordP i) => l ->; rewrite ?col_mxEu ?col_mxEd ord1 !mxE.
rewrite !det_mx11 !mxE; case: (rows 0) => -[|[|?]] //= _.
by rewrite normr1 normr_nat ler1n.
Qed.

(* Two invariants, with an unsymmetric B₁ and F = (1, −1). They have a solution. *)
Example two_invariants :
  let B := table (2 + 1) 2 [:: [:: 1; 1]; [:: 0; 1]; [:: 1; 0]] in
  reduces_to B (table 1 2 [:: [:: 1; -1]]) /\ solvable B.
Proof.
move=> B; set F := table 1 2 _; suff reduced : reduces_to B F.
  split=> //; apply/(solvable_iff_condition reduced); exists 1%:M; split.
    by apply: correlationP (semidefinite1 _ _) _ => i; rewrite mxE eqxx.
  by rewrite /L /quadratic; entries.
have det2 (A : 'M[real]_2) : \det A = A 0 0 * A 1 1 - A 0 1 * A 1 0.
  rewrite (expand_det_row A 0) !big_ord_recl big_ord0 /cofactor !det_mx11 !mxE addr0 mul1r.
  by rewrite mulN1r mulrN; congr (A _ _ * A _ _ - A _ _ * A _ _); apply: val_inj.
have det1 : \det (usubmx B) = 1 by rewrite det2 !mxE /=; ring.
split; first by apply/eqP/row_fullP; exists (table 2 3 [:: [:: 0; 0; 1]; [:: 0; 1; 0]]); entries.
exists 1%g, (usubmx B), (dsubmx B); rewrite row_perm1 vsubmxK; split=> //; split=> [|rows].
  by apply: canRL (mulmxK _) _; [rewrite unitmxE det1 unitr1 | entries].
rewrite det1 det2 !mxE; case: (rows 0) (rows 1) => -[|[|[|?]]] // _ [[|[|[|?]]]] //= _;
  by rewrite ?(mulr0, mulr1, subrr, subr0, sub0r, normrN, normr0, normr1, ler01).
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
