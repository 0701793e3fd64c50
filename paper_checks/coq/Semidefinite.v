(* Inner products, quadratic forms and semidefinite matrices, without eigenvalues or roots. *)
From mathcomp Require Import all_ssreflect all_algebra ring.
From Aidp Require Import Statements.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Semidefinite.
Variable real : realFieldType.

(* Both Cauchy–Schwarz inequalities below come from this. *)
Lemma discriminant (a b c : real) :
  0 <= c -> (forall t, 0 <= a + 2%:R * t * b + t ^+ 2 * c) -> b ^+ 2 <= a * c.
Proof.
rewrite le0r => /predU1P[-> | c0] ge0.
  have [-> | b0] := eqVneq b 0; first by rewrite expr0n mulr0.
  have := ge0 (- (a + 1) / (2%:R * b)).
  by rewrite [X in _ <= X](_ : _ = -1) ?ler0N1 //; field.
rewrite -subr_ge0; have := mulr_ge0 (ge0 (- b / c)) (ltW c0).
by congr (_ <= _); field; rewrite gt_eqF.
Qed.

Lemma eq_on_columns n k (X Y : 'M[real]_(n, k)) : (forall x : 'cV_k, X *m x = Y *m x) -> X = Y.
Proof.
move=> XY; apply/matrixP => i j.
by have /colP/(_ i) := XY (delta_mx j 0); rewrite -!colE !mxE.
Qed.

Section InnerProduct.
Variables n k : nat.
Implicit Types X Y : 'M[real]_(n, k).

Definition dot X Y := \tr (X^T *m Y).

Lemma dotE X Y : dot X Y = \sum_i \sum_j X i j * Y i j.
Proof.
rewrite exchange_big; apply: eq_bigr => j _; rewrite mxE.
by apply: eq_bigr => i _; rewrite mxE.
Qed.

Lemma norm2E X : norm2 X = dot X X.
Proof. by rewrite dotE. Qed.

Lemma norm2_ge0 X : 0 <= norm2 X.
Proof. by do 2!apply: sumr_ge0 => ? _; apply: sqr_ge0. Qed.

Lemma norm2_eq0 X : norm2 X = 0 -> X = 0.
Proof.
rewrite /norm2 pair_big => /psumr_eq0P X0; apply/matrixP => i j; apply/eqP.
by rewrite mxE -sqrf_eq0 (X0 _ (i, j)) // => ? _; apply: sqr_ge0.
Qed.

Lemma norm2_line X Y t : norm2 (X + t *: Y) = norm2 X + 2%:R * t * dot X Y + t ^+ 2 * norm2 Y.
Proof.
rewrite dotE /norm2 !pair_big !mulr_sumr -!big_split; apply: eq_bigr => ij _ /=.
by rewrite !mxE; move: (X _ _) (Y _ _) => x y; ring.
Qed.

Lemma norm2Z X t : norm2 (t *: X) = t ^+ 2 * norm2 X.
Proof.
by rewrite /norm2 !pair_big mulr_sumr; apply: eq_bigr => ij _; rewrite mxE exprMn.
Qed.

Lemma norm2_tr X : norm2 X^T = norm2 X.
Proof. by rewrite /norm2 exchange_big; do 2!apply: eq_bigr => ? _; rewrite mxE. Qed.

Lemma norm2_entry X i j : X i j ^+ 2 <= norm2 X.
Proof.
by rewrite /norm2 pair_big (bigD1 (i, j)) //= ler_addl sumr_ge0 // => ? _; apply: sqr_ge0.
Qed.

Lemma dot_Cauchy_Schwarz X Y : dot X Y ^+ 2 <= norm2 X * norm2 Y.
Proof. by apply: discriminant => [|t]; rewrite -?norm2_line norm2_ge0. Qed.
End InnerProduct.

Lemma norm2_mul n k m (X : 'M[real]_(n, k)) (Y : 'M_(k, m)) : norm2 (X *m Y) <= norm2 X * norm2 Y.
Proof.
rewrite -(norm2_tr Y) /norm2 big_distrlr; apply: ler_sum => i _; apply: ler_sum => j _ /=.
have := dot_Cauchy_Schwarz (row i X) (row j Y^T); rewrite dotE /norm2 !big_ord1 mxE.
by congr (_ ^+ 2 <= _ * _); apply: eq_bigr => l _; rewrite !mxE.
Qed.

Section QuadraticForm.
Variable n : nat.
Implicit Types (R S : 'M[real]_n) (x y : 'cV[real]_n).

Definition bilinear R x y := (x^T *m R *m y) 0 0.

Lemma bilinear_delta R i j : bilinear R (delta_mx i 0) (delta_mx j 0) = R i j.
Proof. by rewrite /bilinear trmx_delta -rowE -colE !mxE. Qed.

Lemma quadratic_delta R i : quadratic R (delta_mx i 0) = R i i.
Proof. exact: bilinear_delta. Qed.

Lemma quadraticD R S x : quadratic (R + S) x = quadratic R x + quadratic S x.
Proof. by rewrite /quadratic mulmxDr mulmxDl mxE. Qed.

Lemma quadraticZ t R x : quadratic (t *: R) x = t * quadratic R x.
Proof. by rewrite /quadratic -scalemxAr -scalemxAl mxE. Qed.

Lemma quadratic_sum m (w : 'I_m -> real) (Y : 'I_m -> 'M_n) x :
  quadratic (\sum_i w i *: Y i) x = \sum_i w i * quadratic (Y i) x.
Proof.
rewrite {1}/quadratic mulmx_sumr mulmx_suml summxE.
by apply: eq_bigr => i _; apply: quadraticZ.
Qed.

Lemma quadratic_congruent m (N : 'M_(m, n)) R z :
  quadratic (N *m R *m N^T) z = quadratic R (N^T *m z).
Proof. by rewrite /quadratic trmx_mul trmxK !mulmxA. Qed.

Lemma diagonal_congruent m (N : 'M_(m, n)) R i : (N *m R *m N^T) i i = quadratic R (col i N^T).
Proof.
by rewrite /quadratic tr_col trmxK -row_mul colE mulmxA -row_mul -colE [RHS]mxE [RHS]mxE.
Qed.

Lemma quadratic_line R x y t : R^T = R -> quadratic R (x + t *: y) =
  quadratic R x + 2%:R * t * bilinear R x y + t ^+ 2 * quadratic R y.
Proof.
move=> sym; rewrite /quadratic /bilinear [(_ + _)^T]linearD /= [(_ *: _)^T]linearZ /=.
rewrite !mulmxDl !mulmxDr -!scalemxAr -!scalemxAl.
have -> : y^T *m R *m x = (x^T *m R *m y)^T by rewrite !trmx_mul trmxK sym mulmxA.
move: (_ *m x) (x^T *m R *m y) (y^T *m R *m y) => a b c; rewrite !mxE.
by move: (a _ _) (b _ _) (c _ _) => a0 b0 c0; ring.
Qed.

Lemma Cauchy_Schwarz R x y : semidefinite R -> bilinear R x y ^+ 2 <= quadratic R x * quadratic R y.
Proof. by case=> sym ge0; apply: discriminant => // t; rewrite -quadratic_line. Qed.

Lemma quadratic_eq0 R x : semidefinite R -> quadratic R x = 0 -> R *m x = 0.
Proof.
move=> psd x0; apply/colP => i; have := Cauchy_Schwarz (delta_mx i 0) x psd.
rewrite x0 mulr0 /bilinear trmx_delta -mulmxA -rowE mxE [RHS]mxE => le0.
by apply/eqP; rewrite -sqrf_eq0 eq_le le0 sqr_ge0.
Qed.

Lemma diagonal_ge0 R i : semidefinite R -> 0 <= R i i.
Proof. by case=> _ ge0; rewrite -quadratic_delta. Qed.

Lemma correlation_entry R i j : correlation R -> `|R i j| <= 1.
Proof.
case=> /(Cauchy_Schwarz (delta_mx i 0) (delta_mx j 0)) + [_ diag].
by rewrite bilinear_delta !quadratic_delta !diag mulr1 -real_normK ?num_real // expr_le1.
Qed.

Lemma semidefiniteD R S : semidefinite R -> semidefinite S -> semidefinite (R + S).
Proof.
move=> [symR R0] [symS S0]; split=> [|x]; last by rewrite quadraticD addr_ge0.
by rewrite linearD /= symR symS.
Qed.

Lemma semidefiniteZ t R : 0 <= t -> semidefinite R -> semidefinite (t *: R).
Proof.
move=> t0 [sym R0]; split=> [|x]; last by rewrite quadraticZ mulr_ge0.
by rewrite linearZ /= sym.
Qed.

Lemma semidefinite_congruent m (N : 'M_(m, n)) R : semidefinite R -> semidefinite (N *m R *m N^T).
Proof.
case=> sym R0; split=> [|x]; last by rewrite quadratic_congruent.
by rewrite !trmx_mul trmxK sym mulmxA.
Qed.

Lemma semidefinite_congruentT m (N : 'M_(n, m)) R : semidefinite R -> semidefinite (N^T *m R *m N).
Proof. by move/(semidefinite_congruent N^T); rewrite trmxK. Qed.

Lemma semidefinite_diag (d : 'rV[real]_n) : (forall i, 0 <= d 0 i) -> semidefinite (diag_mx d).
Proof.
move=> d0; split=> [|x]; first exact: tr_diag_mx.
rewrite /quadratic mul_mx_diag mxE; apply: sumr_ge0 => i _.
by rewrite !mxE mulrAC mulr_ge0 ?sqr_ge0.
Qed.

Lemma semidefinite1 : semidefinite (1%:M : 'M[real]_n).
Proof. by rewrite -diag_const_mx; apply: semidefinite_diag => i; rewrite mxE ler01. Qed.

Lemma correlationP R : semidefinite R -> (forall i, R i i = 1) -> correlation R.
Proof. by move=> psd; do 2!split=> //; case: psd. Qed.

Lemma correlation_segment R S t : correlation R -> correlation S -> 0 <= t <= 1 ->
  correlation ((1 - t) *: R + t *: S).
Proof.
move=> [psdR [_ R1]] [psdS [_ S1]] /andP[t0 t1]; apply: correlationP => [|i].
  by apply: semidefiniteD; apply: semidefiniteZ; rewrite ?subr_ge0.
by rewrite !mxE R1 S1 !mulr1 subrK.
Qed.

Lemma correlation_mixture (S : 'M[real]_n -> Prop) R :
  (forall Y, S Y -> correlation Y) -> mixture S R -> correlation R.
Proof.
move=> corr [m [w [Y [wY [w1 ->]]]]]; apply: correlationP => [|j].
  apply: big_ind => [||i _]; [|exact: semidefiniteD|].
    by rewrite -(scale0r 1%:M); apply: semidefiniteZ semidefinite1.
  by have [/corr[psd _] w0] := wY i; apply: semidefiniteZ.
rewrite summxE -w1; apply: eq_bigr => i _.
by have [/corr[_ [_ diag]] _] := wY i; rewrite mxE diag mulr1.
Qed.
End QuadraticForm.

Lemma semidefinite_gram n m (G : 'M[real]_(n, m)) : semidefinite (G *m G^T).
Proof. by rewrite -{1}[G]mulmx1; apply/semidefinite_congruent/semidefinite1. Qed.

(* A matrix that keeps the vectors orthogonal to B also keeps the members of C₃. *)
Lemma annihilates_fixed n k (B : 'M[real]_(n, k)) Pi R : Pi^T = Pi ->
  (forall x : 'cV_n, B^T *m x = 0 -> Pi *m x = x) -> annihilates B R -> Pi *m R *m Pi = R.
Proof.
move=> symPi keeps [symR RB]; have PiR : Pi *m R = R.
  apply: eq_on_columns => x; rewrite -mulmxA keeps //.
  by rewrite mulmxA -symR -trmx_mul RB trmx0 mul0mx.
by rewrite PiR; apply: trmx_inj; rewrite trmx_mul symPi symR.
Qed.
End Semidefinite.
