name: nightly

on:
  schedule:
    - cron: "17 2 * * *"
  workflow_dispatch:
    inputs:
      seed:
        description: Repeat the night with this seed
        type: string

permissions:
  contents: read

jobs:
  chaos:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    strategy:
      fail-fast: false
      matrix:
        shard: [1, 2]
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: scripts/nightly nightly
        env:
          SEED: ${{ inputs.seed }}
          SHARD: ${{ matrix.shard }}/2
      - if: always()
        run: cat nightly/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: failure()
        uses: actions/upload-artifact@v6
        with:
          name: nightly-${{ matrix.shard }}
          path: nightly

  install:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - run: scripts/test-install --release

  engines:
    runs-on: ubuntu-24.04
    timeout-minutes: 40
    steps:
      - uses: actions/checkout@v6
        with:
          persist-credentials: false
      - name: Allow the user namespace of a rootless engine
        run: sudo sysctl -w kernel.apparmor_restrict_unprivileged_userns=0
      - run: scripts/install-test-tools
      - run: scripts/test-engines
      - if: ${{ !cancelled() }}
        run: scripts/test-netem --neighbours
      - if: ${{ !cancelled() }}
        run: scripts/test-portable
