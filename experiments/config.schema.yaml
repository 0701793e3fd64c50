$schema: https://json-schema.org/draft/2020-12/schema
description: The settings of aidp's workflow.
type: object
additionalProperties: false
properties:
  format_version:
    description: The version of this format. Later releases keep reading version 1.
    const: 1
  seed:
    description: The root of every random stream.
    type: integer
    minimum: 0

  tables_1_2:
    type: object
    additionalProperties: false
    properties:
      sigma:
        description: The σ_block of the new draws. By default, the one that inferred_budget gives.
        type: [number, "null"]
        exclusiveMinimum: 0
        maximum: 1.0e+100
      inferred_budget:
        description: The budget from which the printed σ_block is recomputed; the paper gives none.
        $ref: "#/$defs/budget"
      draws: {type: integer, minimum: 100, description: Draws behind each error and rate.}
      random:
        description: The random hierarchy, and the budgets that set its σ_block.
        type: object
        additionalProperties: false
        properties:
          states: {type: integer, minimum: 1}
          counties: {$ref: "#/$defs/twoSizes", description: Fewest and most in a state.}
          blocks: {$ref: "#/$defs/twoSizes", description: Fewest and most in a county.}
          max_count: {type: integer, minimum: 1, description: The largest count of a block.}
          block_budget: {$ref: "#/$defs/budget"}
          county_budget: {$ref: "#/$defs/budget"}

  figure1:
    type: object
    additionalProperties: false
    properties:
      cells:
        description: The paper's n. With few cells, the scales of some draw would be unbalanced.
        type: integer
        minimum: 20
      draws: {type: integer, minimum: 10, description: The paper's r. Each runs Algorithm 2 once.}
      scale: {$ref: "#/$defs/positive", description: The Laplace scale.}
      tau: {$ref: "#/$defs/positive", description: "Algorithm 2's τ, in units of scale²."}
      replicates: {type: integer, minimum: 39, description: Repeats behind the band.}

  figure2:
    type: object
    additionalProperties: false
    properties:
      cells: {type: integer, minimum: 20, description: The Rayleigh scales of the upper row.}
      weights: {$ref: "#/$defs/weights", description: "The lower row's, strictly balanced."}
      tau: {$ref: "#/$defs/positive", description: The weight of the entropy penalty.}
      step:
        description: The fixed step α. By default, the smaller of 0.1/τ and 10⁴/‖weights‖².
        type: [number, "null"]
        exclusiveMinimum: 0
        maximum: 1.0e+100

  entropy_privacy:
    type: object
    additionalProperties: false
    properties:
      cases:
        type: array
        minItems: 1
        items:
          type: object
          additionalProperties: false
          required: [label, sigma]
          properties:
            label: {type: string}
            sigma:
              description: A list of σ under one sum, or a list of rows under both margins.
              type: array
              minItems: 2
              items:
                type: [number, array]
                exclusiveMinimum: 0
                minItems: 2
                items: {$ref: "#/$defs/positive"}
      starts: {type: integer, minimum: 1, description: Random starts of Algorithm 1 in each case.}
      ratios: {$ref: "#/$defs/grid", description: "The s of panel (b), with σ = 1, 1 and six of s."}

  existence:
    type: object
    additionalProperties: false
    properties:
      groups:
        description: Pairs of a number of groups and the cells in each.
        type: array
        minItems: 1
        uniqueItems: true
        items:
          type: array
          minItems: 2
          maxItems: 2
          prefixItems: [{type: integer, minimum: 1}, {type: integer, minimum: 2}]
      margins:
        description: Pairs of a table's rows and columns.
        type: array
        minItems: 1
        uniqueItems: true
        items: {$ref: "#/$defs/twoSizes"}
      draws:
        description: Draws of the scales in each case. Those of margins each need the solver.
        type: object
        additionalProperties: false
        properties:
          groups: {type: integer, minimum: 1}
          margins: {type: integer, minimum: 1}

  algorithm1:
    type: object
    additionalProperties: false
    properties:
      feasible: {$ref: "#/$defs/weights", description: A balanced vector.}
      infeasible: {$ref: "#/$defs/weights", description: An unbalanced vector.}

  algorithm2_tau:
    type: object
    additionalProperties: false
    properties:
      weights: {$ref: "#/$defs/weights", description: A strictly balanced vector.}
      taus: {$ref: "#/$defs/grid"}

  proposition2:
    type: object
    additionalProperties: false
    properties:
      shapes: {$ref: "#/$defs/grid", description: Lomax shapes.}
      sizes:
        description: Lengths n of the vector.
        type: array
        minItems: 1
        uniqueItems: true
        items: {type: integer, minimum: 2, maximum: 400}
      samples: {type: integer, minimum: 1000, description: "Vectors for each point, in all."}
      shards: {type: integer, minimum: 1, maximum: 1000, description: Jobs that share them.}

  theorem1:
    type: object
    additionalProperties: false
    properties:
      delta: {$ref: "#/$defs/probability"}
      a_m: {$ref: "#/$defs/positive", description: The squared sensitivity a_M.}
      epsilons:
        description: The rows of the table. The figure runs from the least to the greatest.
        $ref: "#/$defs/grid"
        minItems: 2
      points: {type: integer, minimum: 2, description: Points on each curve.}

  real_data:
    type: object
    additionalProperties: false
    properties:
      epsilon: {$ref: "#/$defs/positive"}
      delta: {$ref: "#/$defs/probability"}
      neighbours: {enum: [move, swap]}
      draws: {type: integer, minimum: 2, description: Simulated releases of each mechanism.}
      table:
        description: Your own table of counts, in place of the GeoNames cities.
        type: [object, "null"]
        additionalProperties: false
        required: [file, count, levels, invariant]
        properties:
          file: {type: string, minLength: 1, description: Relative to the working directory.}
          credit: {type: string, description: How the caption names the data.}
          count: {type: string, description: The column of counts.}
          levels:
            description: The key columns, from the coarsest to the finest.
            type: array
            minItems: 1
            items: {type: string}
          invariant: {type: string, description: "The level whose totals are kept, or total."}
          subtotal_check: {type: boolean, description: Look for subtotal rows among the cells.}
          read:
            description: The flags of `aidp release` that have these names.
            type: object
            additionalProperties: false
            properties:
              cut: {type: string}
              where: {type: array, items: {type: string}}
              encoding: {type: string}
              separator: {type: string}
              decimal: {enum: [".", ","]}
              sheet: {type: string}
              header_row: {type: integer, minimum: 1}
              last_row: {type: integer, minimum: 1}
              keys: {enum: [typed, tidy]}
              spaces: {enum: [keep, trim], description: Another way to say typed or tidy.}
              wide: {type: string}
              zero: {type: array, items: {type: string}}
              strip_flags: {type: boolean}
              fill_down: {type: boolean}
              drop_subtotals: {type: boolean}

  crossed:
    type: object
    additionalProperties: false
    properties:
      epsilon: {$ref: "#/$defs/positive"}
      delta: {$ref: "#/$defs/probability"}
      draws: {type: integer, minimum: 2, description: Simulated releases of each mechanism.}

  geonames:
    type: object
    additionalProperties: false
    properties:
      min_population:
        description: Which of GeoNames' lists of cities to use.
        enum: [500, 1000, 5000, 15000]

  audit:
    type: object
    additionalProperties: false
    properties:
      effort:
        description: A multiplier of each mechanism's own number of runs.
        type: number
        minimum: 0.1
        maximum: 1000

  laplace_bound:
    type: object
    additionalProperties: false
    properties:
      cells:
        description: The cells of the sum. With few, a draw of the scales may be unbalanced.
        type: integer
        minimum: 40
        maximum: 1000
      also_audited:
        description: Other numbers of cells at which the audit runs.
        type: array
        uniqueItems: true
        items: {type: integer, minimum: 20, maximum: 1000}
      scale: {type: number, minimum: 0.1, maximum: 1000, description: The Laplace scale λ.}
      delta: {type: number, minimum: 1.0e-100, maximum: 0.1, description: The δ of the theorem.}
      samples: {type: integer, minimum: 1000, description: The audit's runs on each neighbour.}

$defs:
  positive: {type: number, exclusiveMinimum: 0, maximum: 1.0e+100}
  probability: {type: number, exclusiveMinimum: 0, exclusiveMaximum: 1}
  grid: {type: array, minItems: 1, uniqueItems: true, items: {$ref: "#/$defs/positive"}}
  weights: {type: array, minItems: 2, items: {type: number}}
  twoSizes: {type: array, minItems: 2, maxItems: 2, items: {type: integer, minimum: 2}}
  budget:
    type: object
    additionalProperties: false
    properties:
      epsilon: {$ref: "#/$defs/positive"}
      delta: {$ref: "#/$defs/probability"}
