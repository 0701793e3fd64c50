(* Theorem 3. (Y <= R)%MS says that the rows of Y lie in the span of the rows of R. *)
From mathcomp Require Import all_ssreflect all_algebra ring.
From Aidp Require Import Statements Semidefinite.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Theorem3.
Variables (real : realFieldType) (n k : nat) (B : 'M[real]_(n, k)).
Implicit Types R S Y Z E : 'M[real]_n.

(* The kernel rule: what a positive combination annihilates, each of its terms does. *)
Lemma kernel_rule R S a b : semidefinite R -> semidefinite S -> 0 < a -> 0 <= b ->
  (R <= (a *: R + b *: S)%R)%MS.
Proof.
move=> psdR psdS a0 b0; rewrite submxE; apply/eqP/eq_on_columns => z.
rewrite mul0mx -mulmxA; apply: quadratic_eq0 => //; set x := _ *m z.
have /eqP : quadratic (a *: R + b *: S) x = 0.
  by rewrite /quadratic -mulmxA (mulmxA _ _ z) mulmx_coker mul0mx mulmx0 mxE.
rewrite quadraticD !quadraticZ paddr_eq0 ?mulr_ge0 ?psdR.2 ?psdS.2 ?(ltW a0) //.
by rewrite mulf_eq0 gt_eqF // => /andP[/eqP].
Qed.

Lemma solution_segment R Y t : solution B R -> solution B Y -> 0 < t < 1 ->
  let Z := (1 - t) *: R + t *: Y in [/\ solution B Z, (R <= Z)%MS & (Y <= Z)%MS].
Proof.
move=> [corrR RB] [corrY YB] /andP[t0 t1]; have [psdR psdY] := (corrR.1, corrY.1); split.
- split; first by apply: correlation_segment; rewrite ?ltW.
  by rewrite mulmxDl -!scalemxAl RB YB !scaler0 addr0.
- by rewrite kernel_rule ?subr_gt0 ?ltW.
- by rewrite addrC kernel_rule ?subr_ge0 ?ltW.
Qed.

Lemma small_step E e : 0 < e -> exists2 t, 0 < t < 1 & norm2 (t *: E) < e.
Proof.
move=> e0; have E0 := norm2_ge0 E; pose d := e + (e + norm2 E).
have d0 : 0 < d by rewrite !ltr_spaddl // addr_ge0 // ltW.
have t0 : 0 < e / d by rewrite divr_gt0.
have t1 : e / d < 1 by rewrite ltr_pdivr_mulr // mul1r ltr_addl ltr_spaddl.
exists (e / d); first by rewrite t0.
rewrite norm2Z expr2 -mulrA (le_lt_trans (ler_pimull _ (ltW t1))) ?(mulr_ge0 (ltW t0)) //.
by rewrite mulrAC ltr_pdivr_mulr // ltr_pmul2l // /d addrA ltr_addr addr_gt0.
Qed.

Lemma maximal_rank_spans R Y : maximal_rank B R -> solution B Y -> (Y <= R)%MS.
Proof.
move=> [solR maximal] solY; have [t inside _] := small_step 0 ltr01.
have [solZ RZ /submx_trans-> //] := solution_segment solR solY inside.
by rewrite -(geq_leqif (mxrank_leqif_sup RZ)) maximal.
Qed.

Lemma norm2_image R x : correlation R -> norm2 (R *m x) <= n%:R * quadratic R x.
Proof.
case=> psd [_ R1]; rewrite mulr_natl -[n in _ *+ n]card_ord -sumr_const; apply: ler_sum => i _.
have := Cauchy_Schwarz (delta_mx i 0) x psd.
by rewrite quadratic_delta R1 mul1r big_ord1 /bilinear trmx_delta -mulmxA -rowE mxE.
Qed.

Lemma quadratic_bound E x : quadratic E x ^+ 2 <= norm2 E * norm2 x ^+ 2.
Proof.
apply: le_trans (norm2_entry _ 0 0) _; apply: le_trans (norm2_mul _ _) _.
by rewrite expr2 mulrA ler_wpmul2r ?norm2_ge0 // mulrC -(norm2_tr x) norm2_mul.
Qed.

(* A small change within the span of R leaves it semidefinite. *)
Lemma semidefinite_nearby R : correlation R -> exists2 e, 0 < e &
  forall E, E^T = E -> (E <= R)%MS -> norm2 E < e -> semidefinite (R + E).
Proof.
move=> corr; have [symR R0] := corr.1; pose G := pinvmx R; pose c := norm2 G * n%:R.
have c0 : 0 < c ^+ 2 + 1 by rewrite ltr_paddl ?sqr_ge0 ?ltr01.
exists (c ^+ 2 + 1)^-1 => [|E symE /mulmxKpV]; first by rewrite invr_gt0.
rewrite -/G -mulmxA -div1r ltr_pdivl_mulr // => EGR small.
split=> [|x]; first by rewrite linearD /= symR symE.
have short : norm2 (G *m R *m x) <= c * quadratic R x.
  by rewrite -mulmxA (le_trans (norm2_mul _ _)) // -mulrA ler_wpmul2l ?norm2_ge0 ?norm2_image.
have : quadratic E x ^+ 2 <= quadratic R x ^+ 2.
  have -> : E = (G *m R)^T *m E *m (G *m R)^T^T by rewrite -{2}symE -trmx_mul EGR symE trmxK.
  rewrite quadratic_congruent trmxK; apply: le_trans (quadratic_bound _ _) _.
  apply: (@le_trans _ _ (norm2 E * (c * quadratic R x) ^+ 2)).
    by rewrite ler_wpmul2l ?norm2_ge0 // ler_pmul ?norm2_ge0.
  rewrite exprMn mulrA ler_pimull ?sqr_ge0 // (le_trans _ (ltW small)) //.
  by rewrite ler_wpmul2l ?norm2_ge0 // ler_addl ler01.
rewrite -real_normK ?num_real // ler_sqr ?nnegrE // => /lerNnormlW.
by rewrite quadraticD -subr_ge0 opprK addrC.
Qed.

Lemma maximal_rank_interior R : maximal_rank B R -> relative_interior (solution B) R.
Proof.
move=> maximal; have [solR _] := maximal; have [e e0 nearby] := semidefinite_nearby solR.1.
split=> //; exists e; split=> // Z [m [w [Y [solY [w1 ZE]]]]] near; split; last first.
  by rewrite ZE mulmx_suml big1 // => i _; rewrite -scalemxAl (solY i).2 scaler0.
apply: correlationP => [|j]; last first.
  by rewrite ZE summxE -w1; apply: eq_bigr => i _; rewrite mxE (solY i).1.2.2 mulr1.
rewrite -(subrK R Z) addrC; apply: nearby => //; rewrite ZE.
  rewrite linearB linear_sum /= solR.1.1.1; congr (_ - _); apply: eq_bigr => i _.
  by rewrite linearZ /= (solY i).1.1.1.
rewrite addmx_sub ?eqmx_opp // summx_sub // => i _.
by rewrite scalemx_sub // maximal_rank_spans.
Qed.

(* Go from Y to R and a little further, to Z. Then R lies between two solutions. *)
Lemma interior_maximal_rank R : relative_interior (solution B) R -> maximal_rank B R.
Proof.
move=> [solR [e [e0 interior]]]; split=> // Y solY.
have [t /andP[t0 _] near] := small_step (R - Y) e0; pose Z := t *: (R - Y) + R.
have solZ : solution B Z.
  apply: interior; last by rewrite addrK.
  exists 2%N, (fun i => if i == ord0 then t + 1 else - t), (fun i => if i == ord0 then R else Y).
  split; first by move=> i; case: ifP.
  rewrite !big_ord_recl !big_ord0 /= !addr0; split; first by ring.
  by rewrite /Z scalerBr scalerDl scale1r scaleNr addrAC.
apply/mxrankS/(submx_trans (kernel_rule solY.1.1 solZ.1.1 t0 ler01)).
by rewrite scale1r addrA -scalerDr [Y + _]addrC subrK addmx_sub ?scalemx_sub.
Qed.

Theorem maximal_rank_iff_interior R : maximal_rank B R <-> relative_interior (solution B) R.
Proof. by split; [apply: maximal_rank_interior | apply: interior_maximal_rank]. Qed.

(* Otherwise the ranks of solutions would pass every bound. *)
Lemma maximal_rank_exists R : solution B R -> ~ ~ exists Y, maximal_rank B Y.
Proof.
move=> solR none; suff /(_ n.+1) : forall r, ~ forall Y, solution B Y -> (\rank Y < r)%N.
  by apply=> Y _; apply: rank_leq_row.
elim=> [/(_ R solR) // | r IH below]; apply: IH => Y solY; rewrite ltnNge; apply/negP => rY.
by apply: none; exists Y; split=> // Z /below Zr; apply: leq_trans rY.
Qed.

Theorem maximal_rank_nearby R e : solution B R -> 0 < e ->
  ~ ~ exists U, norm2 U < e /\ maximal_rank B (R + U).
Proof.
move=> solR e0 none; apply: (maximal_rank_exists solR) => -[Y [solY maximal]]; apply: none.
have [t inside near] := small_step (Y - R) e0; exists (t *: (Y - R)); split=> //.
have [] := solution_segment solR solY inside.
rewrite scalerBl scale1r addrAC -addrA -scalerBr => solZ _ /mxrankS YZ.
by split=> // Z /maximal/leq_trans; apply.
Qed.
End Theorem3.
