package kafka

// InvalidatorGroup is the consumer group of the invalidators.
const InvalidatorGroup = "stoker-invalidator"

// WorkerGroup is the consumer group of the warm-up workers.
const WorkerGroup = "stoker-warmup"
