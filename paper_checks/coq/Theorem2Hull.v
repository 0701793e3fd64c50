(* Theorem 2 as printed. Over the reals the correlation matrices are compact, so the closure and
   the hull add nothing. "~ ~ exists" lets us prove that without the excluded middle. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Aidp Require Import Statements Semidefinite Theorem2.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Hull.
Variable real : realFieldType.
Hypothesis reals : complete real.

(* S e shrinks with e, and is never empty. A bounded f then has a cluster value, its upper limit. *)
Lemma cluster_value T (S : real -> T -> Prop) (f : T -> real) :
  (forall d e x, d <= e -> S d x -> S e x) -> (forall e x, S e x -> `|f x| <= 1) ->
  (forall e, 0 < e -> ~ ~ exists x, S e x) ->
  exists l, forall e, 0 < e -> ~ ~ exists x, S e x /\ `|f x - l| <= e.
Proof.
move=> nested bounded inhabited.
pose reached a := forall e, 0 < e -> ~ ~ exists x, S e x /\ a <= f x.
have [e e0 none|a|l [upper least]] := @reals reached (-1) 1.
- apply: (inhabited e e0) => -[x Sx]; apply: none; exists x.
  by split; last exact/lerNnormlW/bounded/Sx.
- move/(_ 1 ltr01) => some; rewrite leNgt; apply/negP => a1.
  by apply: some => -[x [/bounded/ler_normlW x1 /le_trans/(_ x1)]]; rewrite leNgt a1.
exists l => e e0 none; suff : l <= l - e by rewrite ler_addl oppr_ge0 leNgt e0.
apply: least => a some; rewrite leNgt; apply/negP => la.
suff /upper : reached (l + e) by rewrite ger_addl leNgt e0.
move=> d d0 none_above; apply: (some (Num.min d e)) => [|[x [Sx ax]]]; first by rewrite lt_minr d0.
have [Sd Se] : S d x /\ S e x by split; apply: nested Sx; rewrite le_minl lexx ?orbT.
have [above | /ltW below] := leP (l + e) (f x); first by apply: none_above; exists x.
by apply: none; exists x; rewrite ler_distl below (le_trans (ltW la)).
Qed.

Lemma quadratic_close n (X C : 'M[real]_n) x e : (forall i j, `|X i j - C i j| <= e) ->
  `|quadratic X x - quadratic C x| <= (\sum_j \sum_i `|x i 0| * `|x j 0|) * e.
Proof.
move=> close; rewrite /quadratic !mxE -sumrB mulr_suml (le_trans (ler_norm_sum _ _ _)) //.
apply: ler_sum => j _; rewrite -mulrBl !mxE -sumrB !mulr_suml (le_trans (ler_norm_sum _ _ _)) //.
by apply: ler_sum => i _; rewrite !mxE -mulrBr mulrAC !normrM ler_wpmul2l ?mulr_ge0.
Qed.

Section Limit.
Variables (m k : nat) (F : 'M[real]_(m, k)).
Let almost e X := correlation X /\ forall j, `|quadratic X (col j F) - 1| <= e.
Hypothesis approached : closed_hull (fun v => exists C, correlation C /\ L F C = v) (ones _ k).

Lemma almost_exists e : 0 < e -> exists X, almost e X.
Proof.
move=> e0; have [Z [[r [w [Y [wY [w1 ZE]]]]] near]] := approached (exprn_gt0 2 e0).
have [C CY] := fin_all_exists (fun i => (wY i).1); exists (\sum_i w i *: C i); split=> [|j].
  apply: (@correlation_mixture _ _ (@correlation _ m)) => //; exists r, w, C; split=> // i.
  by split; [case: (CY i) | case: (wY i)].
have -> : quadratic (\sum_i w i *: C i) (col j F) = Z j 0.
  by rewrite quadratic_sum ZE summxE; apply: eq_bigr => i _; rewrite -(CY i).2 !mxE.
have := le_lt_trans (norm2_entry _ j 0) near.
by rewrite !mxE -(real_normK (num_real (_ - 1))) ltr_sqr ?nnegrE ?(ltW e0) // => /ltW.
Qed.

(* Settle the entries one at a time. *)
Lemma cluster_matrix (entries : seq ('I_m * 'I_m)) : exists C, forall e, 0 < e ->
  ~ ~ exists X, almost e X /\ forall p, p \in entries -> `|X p.1 p.2 - C p| <= e.
Proof.
elim: entries => [|p entries [C /(cluster_value (f := fun X : 'M_m => X p.1 p.2))]].
  by exists (fun=> 0) => e /almost_exists[X near]; apply; exists X.
case=> [d e X de [[corr near] close] | e X [[corr _] _] | l cluster].
- by split=> [|q /close/le_trans->]; first split=> // j; rewrite ?(le_trans (near j)).
- exact: correlation_entry.
exists (fun q => if q == p then l else C q) => e /cluster some none.
apply: some => -[X [[near close] Xl]]; apply: none; exists X; split=> // q.
by rewrite inE; case: eqP => [-> | _ /close].
Qed.

Lemma limit_attained : exists C, correlation C /\ L F C = ones _ k.
Proof.
have [c cluster] := cluster_matrix (enum predT); pose C := \matrix_(i, j) c (i, j).
have limit a b : 0 <= b ->
    (forall e X, almost e X -> (forall i j, `|X i j - C i j| <= e) -> a <= b * e) -> a <= 0.
  move=> b0 bound; rewrite leNgt; apply/negP => a0; have b1 : 0 < b + 1 by rewrite ltr_paddl ?ltr01.
  apply: (cluster _ (divr_gt0 a0 b1)) => -[X [near close]].
  suff : a <= b * (a / (b + 1)).
    by rewrite mulrCA ler_pmulr // ler_pdivl_mulr // mul1r ger_addl ler10.
  by apply: bound near _ => i j; rewrite mxE (close (i, j)) ?mem_enum.
have weight0 (x : 'cV[real]_m) : 0 <= \sum_j \sum_i `|x i 0| * `|x j 0|.
  by do 2!apply: sumr_ge0 => ? _; apply: mulr_ge0.
exists C; split; first apply: correlationP => [|i]; first split=> [|x].
- apply/matrixP => i j; rewrite mxE; apply/subr0_eq/eqP; rewrite -normr_le0.
  apply: (limit _ 2%:R) => // e X [[[sym _] _] _] close.
  by rewrite mulr_natl (le_trans (ler_dist_add (X j i) _ _)) // distrC ler_add // -sym mxE.
- rewrite -oppr_le0; apply: limit (weight0 x) _ => e X [[[_ X0] _] _].
  by move/(quadratic_close x)/ler_normlW; apply: le_trans; rewrite ler_addr.
- apply/subr0_eq/eqP; rewrite -normr_le0; apply: limit ler01 _ => e X [[_ [_ X1]] _] close.
  by rewrite mul1r distrC -(X1 i).
apply/colP => j; rewrite !mxE; apply/subr0_eq/eqP; rewrite -normr_le0.
apply: limit (addr_ge0 (weight0 (col j F)) ler01) _ => e X [_ near].
move/(quadratic_close (col j F)) => close.
by rewrite mulrDl mul1r (le_trans (ler_dist_add (quadratic X (col j F)) _ _)) // distrC ler_add.
Qed.
End Limit.

Theorem solvable_iff_hull k m (B : 'M[real]_(k + m, k)) F : reduces_to B F ->
  solvable B <-> closed_hull (fun v => exists C, correlation C /\ L F C = v) (ones _ k).
Proof.
move=> reduces; apply: iff_trans (solvable_iff_condition reduces) _.
split=> [met e e0|]; last exact: limit_attained.
exists (ones _ k); split; last by rewrite subrr -(scale0r 0) norm2Z expr0n mul0r.
by exists 1%N, (fun=> 1), (fun=> ones _ k); rewrite !big_ord1 scale1r ler01.
Qed.
End Hull.
