name: Pulsebed
description: Run a folder of Pulsebed topologies, and fail unless each gives the verdict that it expects

inputs:
  topologies:
    description: A folder of topologies, or one file
    default: topologies
  backend:
    description: auto, docker, process or sim
    default: auto
  seeds:
    description: A range such as 0..1000. Without it, each topology runs once.
    default: ""
  out:
    description: A new folder for the results
    default: pulsebed-runs
  artifact:
    description: The name under which the results of a failed job are kept
    default: pulsebed-runs

outputs:
  status:
    description: The exit status of `orchestrator run`
    value: ${{ steps.run.outputs.status }}

runs:
  using: composite
  steps:
    - id: run
      shell: bash
      run: '"$GITHUB_ACTION_PATH/scripts/action"'
      env:
        PULSEBED_TOPOLOGIES: ${{ inputs.topologies }}
        PULSEBED_BACKEND: ${{ inputs.backend }}
        PULSEBED_SEEDS: ${{ inputs.seeds }}
        PULSEBED_OUT: ${{ inputs.out }}
        PULSEBED_REPOSITORY: ${{ github.action_repository }}
        PULSEBED_RELEASE: ${{ github.action_ref }}
        PULSEBED_TOKEN: ${{ github.token }}
    - if: failure()
      uses: actions/upload-artifact@v6
      with:
        name: ${{ inputs.artifact }}
        path: ${{ inputs.out }}
