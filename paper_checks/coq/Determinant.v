(* The optimality condition, by S = LDLᵀ, the inequality of Hadamard and that of the means. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Aidp Require Import Statements Semidefinite.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Determinant.
Variable real : realFieldType.

(* One step of elimination. A zero pivot has a zero column, so it needs no special case after. *)
Lemma eliminate n (S : 'M[real]_(1 + n)) : semidefinite S -> exists a (u : 'cV_n) C,
  [/\ 0 <= a, semidefinite C & S = block_mx a%:M (a *: u^T) (a *: u) (a *: u *m u^T + C)].
Proof.
move=> psd; pose a := ulsubmx S 0 0; pose u := a^-1 *: dlsubmx S.
have au : a *: u = dlsubmx S.
  have [a0 | /scalerKV-> //] := eqVneq a 0; apply/colP => i; rewrite a0 scale0r !mxE.
  move: a0; rewrite /a !mxE -quadratic_delta => /(quadratic_eq0 psd)/colP/(_ (rshift 1 i)).
  by rewrite -colE !mxE.
pose C := drsubmx S - a *: u *m u^T; exists a, u, C.
have SE : S = block_mx a%:M (a *: u^T) (a *: u) (a *: u *m u^T + C).
  by rewrite addrC subrK -linearZ /= au trmx_dlsub psd.1 -mx11_scalar submxK.
split=> //; first by rewrite /a !mxE diagonal_ge0.
have := semidefinite_congruent (row_mx (- u) 1%:M) psd.
rewrite SE mul_row_block !mul1mx !mulNmx mul_mx_scalar addNr -scalemxAr scalemxAl addKr.
by rewrite tr_row_mx mul_row_col mul0mx add0r trmx1 mulmx1.
Qed.

Lemma LDL n (S : 'M[real]_n) : semidefinite S -> exists (T : 'M_n) (d : 'rV_n),
  [/\ \det T = 1, forall i, T i i = 1, forall i, 0 <= d 0 i & S = T *m diag_mx d *m T^T].
Proof.
elim: n S => [S _ | n IH S /eliminate[a [u [C [a0 /IH[T [d [T1 diag d0 ->]]] ->]]]]].
  by exists 1%:M, 0; split; [exact: det1 | case | case | apply/matrixP; case].
rewrite -[n.+1]/(1 + n)%N; exists (block_mx 1%:M 0 u T), (row_mx a%:M d); split=> [|i|i|].
- by rewrite det_lblock det1 mul1r.
- by case: (split_ordP i) => j ->; rewrite ?block_mxEdr // block_mxEul mxE eqxx.
- by case: (split_ordP i) => j ->; rewrite ?row_mxEr // row_mxEl ord1 mxE.
rewrite diag_mx_row [diag_mx a%:M]mx11_scalar !mxE /= !mulr1n tr_block_mx !mulmx_block.
rewrite trmx0 trmx1 !(mul0mx, mulmx0, addr0, add0r, mul1mx, mulmx1).
by rewrite mul_mx_scalar mul_scalar_mx.
Qed.

Lemma Hadamard n (S : 'M[real]_n) : semidefinite S -> \det S <= \prod_i S i i.
Proof.
move=> /LDL[T [d [T1 diag d0 ->]]]; rewrite !det_mulmx det_tr T1 mul1r mulr1 det_diag.
apply: ler_prod => i _; rewrite d0 mul_mx_diag mxE (bigD1 i) //= !mxE diag mul1r mulr1 ler_addl.
by apply: sumr_ge0 => j _; rewrite !mxE mulrAC mulr_ge0 ?sqr_ge0.
Qed.

Lemma det_ge0 n (S : 'M[real]_n) : semidefinite S -> 0 <= \det S.
Proof.
move=> /LDL[T [d [T1 _ d0 ->]]].
by rewrite !det_mulmx det_tr T1 mul1r mulr1 det_diag prodr_ge0.
Qed.

Lemma det_le_by_trace n (W S : 'M[real]_n) : semidefinite W -> semidefinite S ->
  \tr (W *m S) = n%:R -> \det W * \det S <= 1.
Proof.
move=> /LDL[T [d [T1 _ d0 ->]]] /(semidefinite_congruentT T).
have -> : \det S = \det (T^T *m S *m T) by rewrite !det_mulmx det_tr T1 mul1r mulr1.
rewrite -[_ *m T^T *m S]mulmxA -(mulmxA T) mxtrace_mulC -(mulmxA (diag_mx d)).
move: (_ *m S *m T) => Z psd; rewrite !det_mulmx det_tr T1 mul1r mulr1 det_diag => trace.
apply: le_trans (ler_wpmul2l _ (Hadamard psd)) _; first exact: prodr_ge0.
rewrite -big_split /=; apply: le_trans (leif_AGM _).1 _ => [i _|].
  by rewrite mulr_ge0 ?diagonal_ge0.
rewrite card_ord (_ : \sum_i _ = n%:R).
  by case: (n) => // r; rewrite divff ?expr1n ?pnatr_eq0.
by rewrite -trace mul_diag_mx; apply: eq_bigr => i _; rewrite mxE.
Qed.

Variables (n k m : nat) (B : 'M[real]_(n, k)) (K : 'M[real]_(n, m)).
Hypothesis basis : complement_basis B K.

Lemma trace_of_solution y R :
  solution B R -> \tr (K^T *m diag_mx y *m K *m (K^T *m R *m K)) = \sum_i y 0 i.
Proof.
move=> [[_ [sym R1]] RB]; have fixed : K *m K^T *m R *m (K *m K^T) = R.
  apply: (@annihilates_fixed _ _ _ B) => // [|x /basis.2[z ->]]; first by rewrite trmx_mul trmxK.
  by rewrite -mulmxA (mulmxA K^T) basis.1 mul1mx.
rewrite -!mulmxA mxtrace_mulC -!mulmxA (mulmxA K) (mulmxA _ R) fixed mul_diag_mx.
by apply: eq_bigr => i _; rewrite mxE R1 mulr1.
Qed.

Theorem optimal_determinant R y : solution B R ->
  (K^T *m diag_mx y *m K) *m (K^T *m R *m K) = 1%:M -> greatest_determinant B K R.
Proof.
move=> solR inverse Y solY; have psdR := semidefinite_congruentT K solR.1.1.
have psdW : semidefinite (K^T *m diag_mx y *m K).
  have := semidefinite_congruent (K^T *m diag_mx y *m K) psdR.
  by rewrite inverse mul1mx !trmx_mul trmxK tr_diag_mx mulmxA.
have := det_le_by_trace psdW (semidefinite_congruentT K solY.1.1).
rewrite trace_of_solution // -(trace_of_solution y solR) inverse mxtrace1.
move=> /(_ erefl)/(ler_wpmul2l (det_ge0 psdR)).
by rewrite mulrA -det_mulmx (mulmx1C inverse) det1 mul1r mulr1.
Qed.
End Determinant.
