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
      - name: Fetch the archives of the last night's hunts
        uses: actions/cache/restore@v5
        with:
          path: archives
          key: archives-${{ github.run_id }}-${{ github.run_attempt }}
          restore-keys: archives-
      - run: scripts/nightly nightly
        env:
          RESUME: archives
          SEED: ${{ inputs.seed }}
          SHARD: ${{ matrix.shard }}/2
      - if: always()
        run: cat nightly/summary.md >> "$GITHUB_STEP_SUMMARY"
      - if: failure()
        uses: actions/upload-artifact@v6
        with:
          name: nightly-${{ matrix.shard }}
          path: nightly
      - if: always()
        uses: actions/upload-artifact@v6
        with:
          name: hunt-${{ matrix.shard }}
          path: nightly/hunt
          overwrite: true

  # The next night's shards each resume all of these, which merges them.
  keep-archives:
    needs: chaos
    if: ${{ !cancelled() }}
    runs-on: ubuntu-24.04
    timeout-minutes: 10
    steps:
      - uses: actions/download-artifact@v7
        with:
          pattern: hunt-*
          path: archives
      - if: hashFiles('archives/**/archive.json') != ''
        uses: actions/cache/save@v5
        with:
          path: archives
          key: archives-${{ github.run_id }}-${{ github.run_attempt }}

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
