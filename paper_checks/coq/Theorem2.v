(* Theorem 2. Reduce B to the identity above F. The last block of a solution then fixes it. *)
From mathcomp Require Import all_ssreflect all_fingroup all_algebra.
From Aidp Require Import Statements Semidefinite.
Set Implicit Arguments.
Unset Strict Implicit.
Import Order.Theory GRing.Theory Num.Theory.
Local Open Scope ring_scope.

Section Theorem2.
Variable real : realFieldType.

Lemma solvable_row_perm n k (B : 'M[real]_(n, k)) s : solvable B -> solvable (row_perm s B).
Proof.
move=> [R [[psd [_ R1]] RB]]; exists (perm_mx s *m R *m (perm_mx s)^T); split.
  apply: correlationP (semidefinite_congruent _ psd) _ => i.
  by rewrite tr_perm_mx -col_permE -row_permE !mxE.
by rewrite row_permE tr_perm_mx -!mulmxA (mulmxA _ _ B) -perm_mxM mulVg perm_mx1 mul1mx RB mulmx0.
Qed.

Lemma solvable_mul n k l (B : 'M[real]_(n, k)) (M : 'M_(k, l)) : solvable B -> solvable (B *m M).
Proof. by move=> [R [corr RB]]; exists R; split; rewrite // mulmxA RB mul0mx. Qed.

Variables (k m : nat) (B : 'M[real]_(k + m, k)) (F : 'M[real]_(m, k)).

Lemma solvable_reduced : solvable (col_mx 1%:M F) <-> exists C, correlation C /\ L F C = ones _ k.
Proof.
have LE C j : L F C j 0 = (F^T *m C *m F) j j by rewrite mxE -{3}[F]trmxK diagonal_congruent trmxK.
split=> [[R [[psd [sym R1]]]] | [C [[psd [_ C1]] LC]]].
  rewrite -[R]submxK mul_block_col !mulmx1 -col_mx0 => /eq_col_mx[/eqP top /eqP bottom].
  have psdC : semidefinite (drsubmx R).
    have := semidefinite_congruent (row_mx 0 1%:M) psd; rewrite -{1}[R]submxK mul_row_block.
    by rewrite tr_row_mx mul_row_col trmx0 trmx1 mulmx0 mul0mx !add0r mulmx1 mul1mx.
  exists (drsubmx R); split; first by apply: correlationP => // i; rewrite !mxE.
  apply/colP => j; move: top bottom; rewrite !addr_eq0 -{2}sym -trmx_dlsub => /eqP top /eqP bottom.
  move: top; rewrite bottom linearN /= mulNmx opprK trmx_mul psdC.1 LE => <-.
  by rewrite !mxE R1.
pose N := row_mx (- F) 1%:M; exists (N^T *m C *m N); split; last first.
  by rewrite -mulmxA mul_row_col mulmx1 mul1mx addNr mulmx0.
apply: correlationP (semidefinite_congruentT _ psd) _ => i.
rewrite tr_row_mx mul_col_mx mul_col_row -/(block_mx _ _ _ _); case: (split_ordP i) => j ->.
  by rewrite block_mxEul [(- F)^T]linearN /= !mulNmx mulmxN opprK -LE LC mxE.
by rewrite block_mxEdr trmx1 mul1mx mulmx1.
Qed.

Hypothesis reduces : reduces_to B F.

(* Some k rows of B are independent, so the largest determinant is not zero. *)
Lemma reduction : exists order B1, [/\ B1 \in unitmx, row_perm order B = col_mx 1%:M F *m B1
  & forall rows, `|\det (rowsub rows B)| <= `|\det B1|].
Proof.
have [/eqP full [order [B1 [B2 [split [-> largest]]]]]] := reduces.
suff unit : B1 \in unitmx by exists order, B1; rewrite mul_col_mx mul1mx mulmxKV.
have := fullrowsub_unit full; rewrite !unitmxE !unitfE -!normr_gt0.
by move/lt_le_trans; apply.
Qed.

Theorem solvable_iff_condition : solvable B <-> exists C, correlation C /\ L F C = ones _ k.
Proof.
have [order [B1 [unit BE _]]] := reduction; apply: iff_trans solvable_reduced; split.
  by move/(solvable_row_perm order)/(solvable_mul (invmx B1)); rewrite BE mulmxK.
by move/(solvable_mul B1)/(solvable_row_perm order^-1); rewrite -BE -row_permM mulVg row_perm1.
Qed.

(* Put row i of B₂ in place of row j of B₁. That multiplies the determinant by F i j. *)
Theorem entries_bounded i j : `|F i j| <= 1.
Proof.
have [order [B1 [unit BE largest]]] := reduction.
pose rows l := if l == j then rshift k i else lshift m l; pose M := rowsub rows (col_mx 1%:M F).
have minors l : cofactor M j l = (l == j)%:R.
  transitivity (\adj (1%:M : 'M[real]_k) l j); last by rewrite adj1 mxE.
  rewrite mxE; congr (_ * \det _); apply/matrixP => p q; rewrite 3![LHS]mxE /rows eq_sym.
  by rewrite (negPf (neq_lift j p)) col_mxEu !mxE.
have := largest (order \o rows); rewrite rowsub_comp -row_permEsub BE -mul_rowsub_mx det_mulmx.
rewrite normrM ger_pmull ?normr_gt0 -?unitfE // -/M (expand_det_row M j) (bigD1 j) //=.
rewrite big1 => [|l /negPf lj]; last by rewrite minors lj mulr0.
by rewrite minors mxE /rows eqxx col_mxEd mulr1 addr0.
Qed.

Theorem cuts_suffice C : mixture (@cut _ m) C -> L F C = ones _ k -> solvable B.
Proof.
move=> cuts LC; apply/solvable_iff_condition; exists C; split=> //.
by apply: correlation_mixture cuts => Y [].
Qed.
End Theorem2.
