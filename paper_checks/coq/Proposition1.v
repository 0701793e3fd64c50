(* Proposition 1. X is the projection of U if U − X makes no acute angle with any Y − X. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Aidp Require Import Statements Semidefinite.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Proposition1.
Variables (real : realFieldType) (n : nat).
Implicit Types U X Y P : 'M[real]_n.

Lemma sumr_le0 (f : 'I_n -> real) : (forall i, f i <= 0) -> \sum_i f i <= 0.
Proof. by move=> f0; rewrite -oppr_ge0 -sumrN sumr_ge0 // => i _; rewrite oppr_ge0. Qed.

Lemma projection_by_angle (S : 'M_n -> Prop) U X :
  S X -> (forall Y, S Y -> dot (U - X) (Y - X) <= 0) -> projection S U X.
Proof.
move=> SX obtuse; split=> // Y SY YX.
have -> : U - Y = U - X + (-1) *: (Y - X) by rewrite scaleN1r opprB addrA subrK.
rewrite norm2_line -addrA ltr_addl sqrrN expr1n mul1r; apply: ltr_paddl.
  by rewrite mulrN1 mulr_le0 ?obtuse // oppr_le0 ler0n.
by rewrite lt0r norm2_ge0 andbT; apply/eqP => /norm2_eq0/subr0_eq.
Qed.

Theorem project_semidefinite P lambda : P^T *m P = 1%:M ->
  projection (@semidefinite _ n) (P *m diag_mx lambda *m P^T)
    (P *m diag_mx (\row_i Num.max (lambda 0 i) 0) *m P^T).
Proof.
move=> PP; apply: projection_by_angle => [|Y psd].
  by apply/semidefinite_congruent/semidefinite_diag => i; rewrite mxE le_maxr lexx orbT.
rewrite -mulmxBl -mulmxBr -linearB /dot !trmx_mul trmxK tr_diag_mx -!mulmxA mxtrace_mulC.
rewrite -!mulmxA mulmxBl mulmxBr -!mulmxA PP mulmx1 !(mulmxA P^T) PP mul1mx mul_diag_mx.
apply: sumr_le0 => i; have := diagonal_ge0 i (semidefinite_congruentT P psd).
move: (_ *m P) => Z Z0; rewrite !mxE eqxx mulr1n.
have [negative | _] := ltP (lambda 0 i) 0; last by rewrite subrr mul0r.
by rewrite !subr0 mulr_le0_ge0 // ltW.
Qed.

Theorem project_unit_diagonal U : U^T = U ->
  projection (@unit_diagonal _ n) U (U - diag_mx (\row_i U i i) + 1%:M).
Proof.
move=> sym; apply: projection_by_angle => [|Y [_ Y1]].
  split=> [|i]; last by rewrite !mxE eqxx subrr add0r.
  by rewrite linearD linearB /= sym tr_diag_mx trmx1.
rewrite dotE; apply: sumr_le0 => i; apply: sumr_le0 => j; rewrite !mxE.
have [<- | _] := eqVneq i j; first by rewrite Y1 subrr add0r subrr mulr0.
by rewrite subr0 addr0 subrr mul0r.
Qed.

Theorem project_annihilates k (B : 'M_(n, k)) Pi U :
  complement_projector B Pi -> U^T = U -> projection (annihilates B) U (Pi *m U *m Pi).
Proof.
move=> [[symPi PiB] keeps] symU; have inC3 : annihilates B (Pi *m U *m Pi).
  by split; rewrite ?trmx_mul ?symPi ?symU -?mulmxA ?PiB ?mulmx0.
apply: projection_by_angle => // Y [symY YB].
have : annihilates B (Y - Pi *m U *m Pi).
  by split; rewrite ?mulmxBl ?YB ?inC3.2 ?subr0 // linearB /= symY inC3.1.
move: (Y - _) => W /(annihilates_fixed symPi keeps) fixed.
rewrite /dot linearB /= symU inC3.1 mulmxBl linearB /= -{1}fixed !mulmxA mxtrace_mulC !mulmxA.
by rewrite subrr.
Qed.
End Proposition1.
