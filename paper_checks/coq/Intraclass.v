(* Section 5.1. The intraclass matrix is n/(n − 1) times the matrix that subtracts the mean. *)
From mathcomp Require Import all_ssreflect all_algebra ring.
From Aidp Require Import Statements Semidefinite Determinant.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Intraclass.
Variables (real : realFieldType) (n : nat).
Hypothesis two_cells : (2 <= n)%N.
Local Notation ones := (ones real n).
Local Notation intraclass := (intraclass real n).

Definition centring : 'M_n := 1%:M - n%:R^-1 *: ones *m ones^T.
Definition inflation : real := n%:R / (n%:R - 1).

Let n0 : 0 < n%:R :> real. Proof. by rewrite ltr0n ltnW. Qed.
Let n1 : 0 < n%:R - 1 :> real. Proof. by rewrite subr_gt0 ltr1n. Qed.
Let inflation0 : 0 < inflation. Proof. exact: divr_gt0. Qed.

Lemma intraclassE : intraclass = inflation *: centring.
Proof.
apply/matrixP => i j; rewrite !mxE big_ord1 !mxE /inflation.
by case: eqP => _ /=; field; rewrite !gt_eqF.
Qed.

Lemma centring_projector : complement_projector ones centring.
Proof.
split=> [|x x0]; last by rewrite mulmxBl mul1mx -mulmxA x0 mulmx0 subr0.
split; first by apply/matrixP => i j; rewrite !mxE !big_ord1 !mxE eq_sym.
have sum : ones^T *m ones = n%:R%:M.
  rewrite [LHS]mx11_scalar mxE; under eq_bigr do rewrite !mxE mulr1.
  by rewrite sumr_const card_ord.
by rewrite mulmxBl mul1mx -mulmxA sum mul_mx_scalar scalerKV ?subrr ?gt_eqF.
Qed.

Theorem intraclass_solves : solution ones intraclass.
Proof.
have [[sym kills] keeps] := centring_projector.
split; last by rewrite intraclassE -scalemxAl kills scaler0.
apply: correlationP => [|i]; last by rewrite mxE eqxx.
rewrite intraclassE; apply: semidefiniteZ; first exact: ltW.
have := semidefinite_gram centring.
by rewrite sym {2}/centring mulmxBr mulmx1 mulmxA -scalemxAr kills scaler0 mul0mx subr0.
Qed.

Theorem intraclass_kernel (x : 'cV_n) : intraclass *m x = 0 <-> exists c, x = c *: ones.
Proof.
split=> [/eqP | [c ->]]; last by rewrite -scalemxAr intraclass_solves.2 scaler0.
rewrite intraclassE -scalemxAl scaler_eq0 gt_eqF //= mulmxBl mul1mx subr_eq0 -mulmxA.
by rewrite [_^T *m x]mx11_scalar mul_mx_scalar scalerA => /eqP->; eexists.
Qed.

Lemma intraclass_condition m (K : 'M_(n, m)) : complement_basis ones K ->
  (K^T *m diag_mx (const_mx inflation^-1) *m K) *m (K^T *m intraclass *m K) = 1%:M.
Proof.
case=> KK spans; have keeps : centring *m K = K.
  by apply: eq_on_columns => z; rewrite -mulmxA centring_projector.2 //; apply/spans; exists z.
rewrite diag_const_mx mul_mx_scalar -scalemxAl KK intraclassE -mulmxA -!scalemxAl keeps mul1mx.
by rewrite -scalemxAr KK scalerK ?gt_eqF.
Qed.

Theorem intraclass_optimal m (K : 'M_(n, m)) :
  complement_basis ones K -> greatest_determinant ones K intraclass.
Proof.
move=> basis; exact: (optimal_determinant basis intraclass_solves (intraclass_condition basis)).
Qed.
End Intraclass.
