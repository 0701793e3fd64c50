(* Every entry of Theorems, with the place of its proof. *)
From mathcomp Require Import all_ssreflect all_algebra.
From Aidp Require Import Statements Proposition1 Theorem2 Theorem2Hull Corollary1 Theorem3.
From Aidp Require Import Determinant Intraclass.

Theorem all_proved : forall real, Theorems real.
Proof.
move=> real; split.
- exact: project_semidefinite.
- exact: project_unit_diagonal.
- exact: project_annihilates.
- exact: solvable_iff_condition.
- exact: solvable_iff_hull.
- exact: entries_bounded.
- by move=> k m B F C /cuts_suffice; apply.
- exact: solvable_iff_balanced.
- exact: maximal_rank_iff_interior.
- exact: maximal_rank_nearby.
- exact: intraclass_solves.
- by move=> n x two_cells; apply: intraclass_kernel.
- by move=> n k m B K R y /optimal_determinant; apply.
- by move=> n m K /intraclass_optimal; apply.
Qed.
