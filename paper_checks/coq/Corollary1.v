(* Corollary 1. A balanced vector is solved by a mixture of two cuts of the lighter cells. *)
From mathcomp Require Import all_ssreflect all_algebra ring.
From Aidp Require Import Statements Semidefinite.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Corollary1.
Variable real : realFieldType.

Lemma solvable_balanced n (b : 'cV[real]_n) : solvable b -> balanced b.
Proof.
move=> [R [corr /colP Rb]] i; have /eqP := Rb i.
rewrite !mxE (bigD1 i) //= corr.2.2 mul1r addr_eq0 => /eqP->; rewrite normrN.
apply: le_trans (ler_norm_sum _ _ _) _; apply: ler_sum => j _.
by rewrite normrM ler_pimull ?correlation_entry.
Qed.

(* Choose each sign against the running sum. *)
Lemma cancelling_signs n (f : 'I_n -> real) : (forall j, `|f j| <= 1) ->
  exists s : 'I_n -> bool, `|\sum_j (-1) ^+ s j * f j| <= 1.
Proof.
elim: n f => [|n IH] f small; first by exists xpredT; rewrite big_ord0 normr0.
have [s] := IH (fun j => f (lift ord0 j)) (fun j => small _); set t := \sum_j _ => t1.
exists (fun j => if unlift ord0 j is Some l then s l else (f ord0 < 0) (+) ~~ (t < 0)).
rewrite big_ord_recl unlift_none; under eq_bigr do rewrite liftK.
rewrite -/t signr_addb mulrAC -normrEsign signrN {2}[t]numEsign mulrC mulNr -mulrN -mulrDr.
rewrite normrMsign addrC ler_norml ler_subr_addl !ler_subl_addr.
by rewrite ler_paddl // ler_paddr.
Qed.

Lemma cut_of_signs n (s : 'I_n -> bool) (f : 'cV[real]_n) :
  exists2 C, cut C & quadratic C f = (\sum_j (-1) ^+ s j * f j 0) ^+ 2.
Proof.
pose v : 'cV[real]_n := \col_j (-1) ^+ s j; exists (v *m v^T).
  split=> [|i j]; last by rewrite mxE big_ord1 !mxE normrMsign normr_sign.
  apply: correlationP (semidefinite_gram v) _ => i.
  by rewrite mxE big_ord1 !mxE -expr2 sqrr_sign.
rewrite /quadratic mulmxA -mulmxA mxE big_ord1 !mxE.
by congr (_ * _); apply: eq_bigr => j _; rewrite !mxE // mulrC.
Qed.

Lemma unit_quadratic n (f : 'cV[real]_n) : (forall j, `|f j 0| <= 1) -> 1 <= \sum_j `|f j 0| ->
  exists2 C, correlation C & quadratic C f = 1.
Proof.
move=> /cancelling_signs[s cancels] enough.
have [C [corrC _] qC] := cut_of_signs s f.
have [D [corrD _] qD] := cut_of_signs (fun j => f j 0 < 0) f.
have : quadratic C f <= 1 by rewrite qC -real_normK ?num_real // expr_le1.
rewrite le_eqVlt => /predU1P[|low]; first by exists C.
have high : 1 <= quadratic D f.
  by rewrite qD exprn_ege1 //; under eq_bigr do rewrite -normrEsign.
have gap : 0 < quadratic D f - quadratic C f by rewrite subr_gt0 (lt_le_trans low).
pose t := (1 - quadratic C f) / (quadratic D f - quadratic C f).
exists ((1 - t) *: C + t *: D); last by rewrite quadraticD !quadraticZ /t; field; rewrite gt_eqF.
apply: correlation_segment => //.
by rewrite ler_pdivl_mulr // ler_pdivr_mulr // mul0r mul1r subr_ge0 ler_add2r high ltW.
Qed.

(* The noise of the heaviest cell i is whatever cancels the noise of the others. *)
Lemma solvable_at_heaviest n (b : 'cV[real]_n) i :
  b i 0 != 0 -> (forall j, `|b j 0| <= `|b i 0|) -> balanced b -> solvable b.
Proof.
move=> bi0 heaviest /(_ i) balance; pose N := 1%:M - (b i 0)^-1 *: b *m delta_mx 0 i.
have NE j l : N j l = (j == l)%:R - (b i 0)^-1 * b j 0 * (l == i)%:R.
  by rewrite !mxE big_ord1 !mxE.
have size j : `|col i N j 0| = if j == i then 0 else `|b j 0| / `|b i 0|.
  rewrite mxE NE eqxx mulr1; case: eqP => [-> | _]; first by rewrite mulVf // subrr normr0.
  by rewrite sub0r normrN normrM normfV mulrC.
have [j||C corr C1] := @unit_quadratic n (col i N).
- by rewrite size; case: ifP; rewrite ?ler01 // ler_pdivr_mulr ?normr_gt0 // mul1r.
- rewrite (bigD1 i) //= size eqxx add0r; under eq_bigr => j /negPf ji do rewrite size ji.
  by rewrite -mulr_suml ler_pdivl_mulr ?normr_gt0 // mul1r.
exists (N^T *m C *m N); split.
  apply: correlationP (semidefinite_congruentT N corr.1) _ => j.
  rewrite -{2}[N]trmxK diagonal_congruent trmxK; have [-> // | /negPf ji] := eqVneq j i.
  rewrite -(corr.2.2 j) -quadratic_delta; congr quadratic; apply/colP => l.
  by rewrite mxE NE ji mulr0 subr0 mxE andbT.
suff Nb : N *m b = 0 by rewrite -(mulmxA _ N b) Nb mulmx0.
rewrite /N mulmxBl mul1mx -mulmxA -rowE [row i b]mx11_scalar mxE.
by rewrite mul_mx_scalar scalerKV // subrr.
Qed.

Theorem solvable_iff_balanced n (b : 'cV[real]_n) : solvable b <-> balanced b.
Proof.
split; first exact: solvable_balanced.
have [-> _ | /matrix0Pn[j [l]]] := eqVneq b 0.
  exists 1%:M; split; last exact: mulmx0.
  by apply: correlationP (semidefinite1 _ _) _ => i; rewrite mxE eqxx.
rewrite ord1 -normr_gt0 => bj0.
have [//|i _ heaviest] := @arg_maxP _ _ _ j xpredT (fun i => `|b i 0|).
apply: (@solvable_at_heaviest _ _ i) => [|m]; last exact: heaviest.
by rewrite -normr_gt0 (lt_le_trans bj0) //; apply: heaviest.
Qed.
End Corollary1.
