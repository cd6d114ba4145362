# Sample alert rules for HerdFS. docs/monitoring.md describes the metrics.
#
# They expect one scrape job for the namenodes of each namespace, and one for the datanodes,
# with names that begin with "herdfs". Every namenode reports the whole cluster's figures, so
# those are taken with min() or max() by job, and never summed.
groups:
  - name: herdfs-data
    rules:
      - alert: HerdFSMissingBlocks
        expr: max by (job) (herdfs_blocks_missing) > 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} blocks have no sound replica within reach."
          description: "Bring dead datanodes back. `herdfs fsck /` names the files."
      - alert: HerdFSBlocksAtTheirLastCopy
        expr: max by (job) (herdfs_blocks_last_copy) > 0
        for: 30m
        labels: {severity: critical}
        annotations:
          summary: "{{ $value }} blocks have at most one replica in service, and need more."
      - alert: HerdFSRepairIsStuck
        expr: |
          max by (job) (herdfs_blocks_under_replicated) > 0
          and max by (job) (delta(herdfs_blocks_under_replicated[30m])) >= 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} blocks need a copy, and their number is not falling."
          description: "There may be too few datanodes, racks or zones with room."
      - alert: HerdFSCorruptReplicas
        expr: max by (job) (herdfs_blocks_corrupt) > 0
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} blocks have a corrupt replica that has not been replaced."
      - alert: HerdFSQuarantineHeld
        expr: max by (job) (herdfs_quarantine_holds) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} datanodes hold many replicas that no file has."
          description: "Metadata may have been lost. See `herdfs admin quarantine`."

  - name: herdfs-space
    rules:
      - alert: HerdFSLowOnSpace
        expr: min by (job) (herdfs_capacity_remaining_bytes / (herdfs_capacity_bytes > 0)) < 0.15
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the datanodes' space is left."
      - alert: HerdFSOutOfSpace
        expr: min by (job) (herdfs_capacity_remaining_bytes / (herdfs_capacity_bytes > 0)) < 0.05
        for: 5m
        labels: {severity: critical}
        annotations:
          summary: "Only {{ $value | humanizePercentage }} of the datanodes' space is left."
      - alert: HerdFSStoreFull
        expr: max by (job) (herdfs_store_full) == 1
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "The metadata store is full. Files can only be read, closed and deleted."
      - alert: HerdFSSmallFilesTierClosed
        expr: max by (job, tier) (herdfs_small_files_closed) == 1
        for: 30m
        labels: {severity: info}
        annotations:
          summary: "The {{ $labels.tier }} tier takes no more small files, so new ones stay on datanodes."

  - name: herdfs-namenodes
    rules:
      - alert: HerdFSNodeUnreachable
        expr: up{job=~"herdfs.*"} == 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot be scraped."
      - alert: HerdFSNodeNotReady
        expr: herdfs_ready == 0
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is not ready. Its /ready says why."
      - alert: HerdFSStoreUnreachable
        expr: herdfs_store_up == 0
        for: 1m
        labels: {severity: critical}
        annotations:
          summary: "{{ $labels.instance }} is cut off from the metadata store."
      - alert: HerdFSNoLeader
        expr: max by (job) (herdfs_leader) == 0
        for: 2m
        labels: {severity: critical}
        annotations:
          summary: "No namenode leads, so deleted files are not reclaimed and leases do not expire."
      - alert: HerdFSSafeMode
        expr: max by (job) (herdfs_safe_mode) == 1
        for: 30m
        labels: {severity: warning}
        annotations:
          summary: "Safe mode has been left on."
      - alert: HerdFSRollCall
        expr: max by (job) (herdfs_roll_call) == 1
        for: 2h
        labels: {severity: warning}
        annotations:
          summary: "The roll call has not ended, so no replica is deleted or repaired. See herdfs migrate status."
      - alert: HerdFSSlowCalls
        expr: |
          histogram_quantile(0.99, sum by (job, instance, le) (
            rate(herdfs_rpc_duration_seconds_bucket{method=~"getFileInfo|getBlockLocations|create"}[5m])
          )) > 0.5
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "One simple call in a hundred takes {{ $labels.instance }} over {{ $value | humanizeDuration }}."
      - alert: HerdFSCallsRefused
        expr: rate(herdfs_rpc_refusals_total[5m]) > 1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is overloaded, and refuses {{ $value | humanize }} calls a second."
      - alert: HerdFSLockTimeouts
        expr: rate(herdfs_store_lock_timeouts_total[5m]) > 0.1
        for: 15m
        labels: {severity: warning}
        annotations:
          summary: "The transactions of {{ $labels.instance }} keep timing out on locks."
      - alert: HerdFSBackgroundWorkFailing
        expr: increase(herdfs_background_failures_total[10m]) > 10
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "The task \"{{ $labels.task }}\" keeps failing on {{ $labels.instance }}. Its log says why."
      - alert: HerdFSBackgroundQueueGrowing
        expr: |
          max by (job, queue) (herdfs_background_queue_length) > 100000
          and min by (job, queue) (delta(herdfs_background_queue_length[1h])) > 0
        for: 1h
        labels: {severity: warning}
        annotations:
          summary: "The queue {{ $labels.queue }} has {{ $value | humanize }} rows, and is growing."

  - name: herdfs-datanodes
    rules:
      - alert: HerdFSDeadDatanodes
        expr: min by (job) (herdfs_datanodes{state="dead", admin_state="in_service"}) > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} datanodes that should be in service are dead."
      - alert: HerdFSFailedVolumes
        expr: herdfs_datanode_failed_volumes > 0
        for: 5m
        labels: {severity: warning}
        annotations:
          summary: "{{ $value }} volumes of {{ $labels.instance }} have failed."
      - alert: HerdFSHeartbeatsOverdue
        expr: herdfs_datanode_heartbeat_age_seconds > 60
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} cannot report to the namenode {{ $labels.namenode }}."
      - alert: HerdFSTransfersNearTheirLimit
        expr: herdfs_transfers_active / herdfs_transfers_limit > 0.9
        for: 10m
        labels: {severity: warning}
        annotations:
          summary: "{{ $labels.instance }} is near dfs.datanode.max.transfer.threads."
