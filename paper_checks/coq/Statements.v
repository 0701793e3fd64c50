(* What Coq has checked of Lafferty and Roy's paper. `make proofs` fails unless every entry of
   Theorems, below, is proved with no axiom. So this is the only file that you need to read.

     'M_(n, k)  n×k matrices    A *m B  product          A i j   an entry, counted from 0
     'M_n       n×n matrices    t *: A  number × matrix  x i 0   an entry of a column
     'cV_n      columns         A^T     transpose        `|t|    absolute value
     'rV_n      rows            1%:M    identity         t ^+ 2  square
     'I_n       0, …, n − 1     invmx   inverse          n%:R    n as a real number
     /\  and    ~  not    <->  just when    ==  equal    <> and !=  unequal    Ignore @ and %N.

   A -> B -> C says "if A and B, then C". S : … -> Prop is a set, S X says that X is in it, and
   (fun v => …) is the set of v with that property. \row_i, \col_i and \matrix_(i, j) give a formula
   for each entry. diag_mx puts a row on a diagonal, and col_mx puts one matrix above another. *)
From mathcomp Require Import all_ssreflect all_fingroup all_algebra.
Set Implicit Arguments.
Unset Strict Implicit.
Local Open Scope ring_scope.

Section Paper.
(* The numbers are any ordered field. We take as known that the reals are one, that they are
   `complete`, and that over them the P, Π, K and reordering below exist. Examples.v meets every
   hypothesis but `complete`. To avoid roots, norms and distances are squared. *)
Variable real : realFieldType.
Local Notation "''M_' ( n , k )" := 'M[real]_(n, k) : type_scope.
Local Notation "''M_' n" := 'M[real]_n : type_scope.
Local Notation "''cV_' n" := 'cV[real]_n : type_scope.

(* ---------------------------------------- Definitions ---------------------------------------- *)

(* A column of ones, the squared Frobenius norm, and the number xᵀRx. *)
Definition ones n : 'cV_n := const_mx 1.
Definition norm2 n k (X : 'M_(n, k)) := \sum_i \sum_j X i j ^+ 2.
Definition quadratic n (R : 'M_n) (x : 'cV_n) := (x^T *m R *m x) 0 0.

(* The sets C₁, C₂ and C₃ of section 3.2. A solution lies in all three. B is DAᵀ: it has a column
   for each invariant, which holds each cell's weight times its σ. *)
Definition semidefinite n (R : 'M_n) := R^T = R /\ forall x, 0 <= quadratic R x.
Definition unit_diagonal n (R : 'M_n) := R^T = R /\ forall i, R i i = 1.
Definition annihilates n k (B : 'M_(n, k)) (R : 'M_n) := R^T = R /\ R *m B = 0.
Definition correlation n (R : 'M_n) := semidefinite R /\ unit_diagonal R.
Definition solution n k (B : 'M_(n, k)) R := correlation R /\ R *m B = 0.
Definition solvable n k (B : 'M_(n, k)) := exists R, solution B R.

(* X is the projection of U on the set S: it lies in S, and the rest of S is further from U. *)
Definition projection n (S : 'M_n -> Prop) U X :=
  S X /\ forall Y, S Y -> Y <> X -> norm2 (U - X) < norm2 (U - Y).

(* X is a weighted sum of members of S. The weights add up to 1; in a mixture none is negative. *)
Definition affine_hull n k (S : 'M_(n, k) -> Prop) X := exists m (w : 'I_m -> real) Y,
  (forall i, S (Y i)) /\ \sum_i w i = 1 /\ X = \sum_i w i *: Y i.
Definition mixture n k (S : 'M_(n, k) -> Prop) X := exists m (w : 'I_m -> real) Y,
  (forall i, S (Y i) /\ 0 <= w i) /\ \sum_i w i = 1 /\ X = \sum_i w i *: Y i.

(* What singles out the reals: a set with a member and an upper bound has a least upper bound. *)
Definition upper_bound (S : real -> Prop) u := forall x, S x -> x <= u.
Definition complete := forall (S : real -> Prop) x u, S x -> upper_bound S u ->
  exists least, upper_bound S least /\ forall v, upper_bound S v -> least <= v.

(* Mixtures of members of S come as near to X as we like. *)
Definition closed_hull n k (S : 'M_(n, k) -> Prop) X :=
  forall e, 0 < e -> exists Z, mixture S Z /\ norm2 (Z - X) < e.

(* X lies in S, and so does every point of the affine hull of S that is near enough to X.
   The paper does not define the term, and this is its usual meaning. *)
Definition relative_interior n (S : 'M_n -> Prop) X :=
  S X /\ exists e, 0 < e /\ forall Z, affine_hull S Z -> norm2 (Z - X) < e -> S Z.

(* R is a solution, and no solution has a greater rank. *)
Definition maximal_rank n k (B : 'M_(n, k)) R :=
  solution B R /\ forall Y, solution B Y -> (\rank Y <= \rank R)%N.

(* Theorem 2's setting. B has rank k. Reordered, its rows are B₁ above B₂, and no k of them have
   a larger determinant in size than B₁. F is B₂B₁⁻¹, which the paper misprints as B₂B⁻¹.
   Its n is k + m, and unlike the paper we allow m = 0. `order` permutes rows; `rows` picks k. *)
Definition reduces_to k m (B : 'M_(k + m, k)) (F : 'M_(m, k)) :=
  \rank B = k /\ exists (order : 'S_(k + m)) (B1 : 'M_k) B2,
    row_perm order B = col_mx B1 B2 /\ F = B2 *m invmx B1 /\
    forall rows : 'I_k -> 'I_(k + m), `|\det (rowsub rows B)| <= `|\det B1|.

(* The paper's L_F(C), whose entry j is fⱼᵀCfⱼ. A cut is a correlation matrix with entries ±1. *)
Definition L m k (F : 'M_(m, k)) C : 'cV_k := \col_j quadratic C (col j F).
Definition cut n (C : 'M_n) := correlation C /\ forall i j, `|C i j| = 1.

(* No entry of b is larger in size than the others together. *)
Definition balanced n (b : 'cV_n) := forall i, `|b i 0| <= \sum_(j | j != i) `|b j 0|.

(* Section 5.1's matrix: 1 on the diagonal, and −1/(n − 1) elsewhere. *)
Definition intraclass n : 'M_n := \matrix_(i, j) if i == j then 1 else - 1 / (n%:R - 1).

(* Π projects on the vectors orthogonal to B. The columns of K are an orthonormal basis of them. *)
Definition complement_projector n k (B : 'M_(n, k)) Pi :=
  annihilates B Pi /\ forall x : 'cV_n, B^T *m x = 0 -> Pi *m x = x.
Definition complement_basis n k m (B : 'M_(n, k)) (K : 'M_(n, m)) :=
  K^T *m K = 1%:M /\ forall x : 'cV_n, B^T *m x = 0 <-> exists z, x = K *m z.

(* No solution has a greater det(KᵀRK) than R. Section 3.3 measures entropy by its logarithm. *)
Definition greatest_determinant n k m (B : 'M_(n, k)) (K : 'M_(n, m)) R :=
  forall Y, solution B Y -> \det (K^T *m Y *m K) <= \det (K^T *m R *m K).

(* ----------------------------------------- Theorems ------------------------------------------ *)

Record Theorems : Prop := {
  (* Proposition 1. To project PΛPᵀ on C₁, set its negative eigenvalues to zero. *)
  proposition_1_semidefinite : forall n (P : 'M_n) (lambda : 'rV_n), P^T *m P = 1%:M ->
    projection (@semidefinite n) (P *m diag_mx lambda *m P^T)
      (P *m diag_mx (\row_i Num.max (lambda 0 i) 0) *m P^T);

  (* To project a symmetric U on C₂, put ones on its diagonal. *)
  proposition_1_unit_diagonal : forall n (U : 'M_n), U^T = U ->
    projection (@unit_diagonal n) U (U - diag_mx (\row_i U i i) + 1%:M);

  (* Its projection on C₃ is ΠUΠ. Unlike the paper, we let B have any rank. *)
  proposition_1_annihilates : forall n k (B : 'M_(n, k)) Pi U,
    complement_projector B Pi -> U^T = U -> projection (annihilates B) U (Pi *m U *m Pi);

  (* Theorem 2. A solution exists just when some correlation matrix C has fⱼᵀCfⱼ = 1 for all j. *)
  theorem_2 : forall k m (B : 'M_(k + m, k)) F, reduces_to B F ->
    (solvable B <-> exists C, correlation C /\ L F C = ones k);

  (* The paper's form, for the reals: the ones lie in the closed convex hull of all such L_F(C). *)
  theorem_2_hull : complete -> forall k m (B : 'M_(k + m, k)) F, reduces_to B F ->
    (solvable B <-> closed_hull (fun v => exists C, correlation C /\ L F C = v) (ones k));

  (* No entry of F is larger in size than 1. *)
  theorem_2_bound : forall k m (B : 'M_(k + m, k)) F, reduces_to B F ->
    forall i j, `|F i j| <= 1;

  (* If a mixture of cuts meets the condition, a solution exists. The paper names single cuts. *)
  theorem_2_cuts : forall k m (B : 'M_(k + m, k)) F C, reduces_to B F ->
    mixture (@cut m) C -> L F C = ones k -> solvable B;

  (* Corollary 1. A single column b has a solution just when it is balanced. *)
  corollary_1 : forall n (b : 'cV_n), solvable b <-> balanced b;

  (* Theorem 3. The solutions of maximal rank are the relative interior of all solutions. *)
  theorem_3 : forall n k (B : 'M_(n, k)) R,
    maximal_rank B R <-> relative_interior (solution B) R;

  (* Every solution is as near as we like to one of maximal rank. Read "~ ~ exists" as "exists":
     the two agree in ordinary logic, but our proof would need the axiom of excluded middle. *)
  theorem_3_nearness : forall n k (B : 'M_(n, k)) R e, solution B R -> 0 < e ->
    ~ ~ exists U, norm2 U < e /\ maximal_rank B (R + U);

  (* Section 5.1. For one plain sum of n ≥ 2 cells with equal σ, the intraclass matrix solves it, *)
  intraclass_solution : forall n, (2 <= n)%N -> solution (ones n) (intraclass n);

  (* and its null space is the constants, so its rank is n − 1. We leave out the section's case of
     several sums, and its claim that no other solution has that rank, which is false for n ≥ 4. *)
  intraclass_null_space : forall n (x : 'cV_n), (2 <= n)%N ->
    (intraclass n *m x = 0 <-> exists c, x = c *: ones n);

  (* Not in the paper: if the inverse of KᵀRK is Kᵀdiag(y)K, the solution R has the greatest
     determinant. aidp.max_entropy solves this condition when some solution has rank n − rank B.
     Lower ranks, where every determinant is 0, are not covered, and nor is the solver itself. *)
  optimality_condition : forall n k m (B : 'M_(n, k)) (K : 'M_(n, m)) R (y : 'rV_n),
    complement_basis B K -> solution B R ->
    (K^T *m diag_mx y *m K) *m (K^T *m R *m K) = 1%:M -> greatest_determinant B K R;

  (* So the intraclass matrix has the greatest determinant of all solutions. Section 5.1 speaks
     instead of the penalised problem (6), which ranges over all correlation matrices. *)
  intraclass_determinant : forall n m (K : 'M_(n, m)), (2 <= n)%N ->
    complement_basis (ones n) K -> greatest_determinant (ones n) K (intraclass n)
}.
End Paper.
