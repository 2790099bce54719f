# Every setting at its default; a key with no value is unset. Keep the lines that you change, and pass the file
# with --config. docs/settings.md explains each one.

graph: graph                  # Starts the topic names: graph.edges, graph.results, ...
queries: [connectivity, min_cut, sparsifier, bridges]
hypergraph: false             # Each event names a set of vertices; see docs/hypergraphs.md.
watches: []                   # Such as {name: atlantic, between: [London, New York], min_cut: 2}; see docs/watches.md.

kafka:
  bootstrap:                  # HOST:PORT. Unset: 127.0.0.1:9092, but `run` and `demo` start a broker.
  partitions: 4
  replication:                # Unset: three, where the cluster has that many brokers.
  topic_config:               # Settings of new topics, such as segment.bytes or snapshots.retention.ms.
  timeout: 15s
  msk_region:                 # For Amazon MSK's IAM login, such as eu-west-1.
  client:                     # librdkafka's properties. Put the password in SKETCHOPS_KAFKA_CLIENT_SASL_PASSWORD.
    # security.protocol: SASL_SSL
    # sasl.mechanism: SCRAM-SHA-512
    # sasl.username: sketchops

sketch:                       # Give workers and aggregators the same values. Most graphs need only repeats and ttl.
  seed: 1
  k:                          # Unset: 32. Give k or epsilon, not both.
  epsilon:
  cells:
  fold: auto                  # auto, always or never
  weight_ratio:               # Such as 1.1. Only for very dense graphs; see docs/folding.md.
  repeats:                    # count, ignore, replace or parallel. Unset: replace with a mapping or a ttl, else count.
  ttl:                        # Such as 90s. A link lapses this long after its latest insert.
  threads:

input:                        # How files are read; what is unset is detected. See docs/inputs.md.
  format:
  limit:
  source:                     # A column: its name, or its number from 1.
  target:
  op:
  weight:
  time:
  edge_id:                    # The column that tells parallel links apart
  ops:                        # Such as up,down
  window:                     # Such as 7d
  speed:
  previous:
  prefix:                     # Such as {account: "acct:"}
  skip_bad: false
  missing:                    # Such as NA,NULL
  part:                       # A workbook's sheet, or a file in an archive.
  delimiter:
  header:
  skip_rows: 0
  comments:
  encoding:
  decimal:
  time_format:
  labels: false
  normalize: false

topic:                        # An input topic with fields of its own, or a list of them. See docs/mapping.md.
  name:
  format: json                # json, avro, protobuf or debezium
  source: u
  target: v                   # Or several, such as [device, ip, cards.*]
  prefix:                     # Such as {account: "acct:", device: "dev:"}
  ids:                        # In place of those three, such as {user: userId, anon: [anonymousId, previousId]}
  scope:                      # The path of a tenant.
  lowercase: []
  missing: []
  where:                      # Such as {protocol_id: [1, 2]}
  announcement:               # Tells apart several announcements of one link.
  both_ends: false
  op:
  weight:
  time:
  edge_id:
  insert: [insert, add, "+"]
  delete: [delete, del, remove, "-"]
  skip: []
  remove: []
  trust_keys:
  registry:                   # The schema registry's URL.
  registry_client:            # Put its login in SKETCHOPS_TOPIC_REGISTRY_CLIENT_BASIC_AUTH_USER_INFO.

worker:
  interval: 1s
  heartbeat: 10s
  grace: 60s
  session_timeout: 10s
  transaction_timeout: 120s
  shutdown_timeout: 8s
  memory_limit:               # Such as 2GiB
  accept_trimmed_input: false
  lateness: 500ms
  threads:                    # One for each core, up to 4.

aggregator:
  interval: 1s
  query_share: 0.5
  sparsifier_interval:
  publish_sparsifier: true
  publish_members: false
  takeover: 10s
  max_wait: 15s
  max_silence:                # Half of sketch.ttl, if that is set.
  outage_expiry: 7d
  transaction_timeout: 120s
  shutdown_timeout: 2s
  memory_limit:

http:
  host: 127.0.0.1
  port: 0                     # 0 picks a free one.
  token:
  token_file:
  require_token: true         # Beyond loopback, make a token if none is set.
  allowed_hosts: []

answers:
  list_limit: 100
  expected_vertices: []
  anchors: []                 # What everything should reach; see docs/outages.md.
  component_cuts: 5
  connectivity_k:
  exact_mst: false
  exclude_vertices: []
  max_degree:
  hubs: []                    # Such as [{prefix: "ip:", max: 3}]; see docs/groups.md.
  clique_size: 4
  spectral_epsilon:

algorithms:                   # See docs/algorithms.md.
  matching_k: 8
  matching_t:
  vertex_k: 3
  connected_without: []       # Such as [{u: fra1, v: ams2, without: [lon1]}]
  spanner_t: 2
  distances: []               # Such as [[fra1, ams2]]
  double_cover: false
  planned_vertices: 5000
  fold: auto

log:
  level: info                 # debug, info, warning or error
  format: text                # text or json
