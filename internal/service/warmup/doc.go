// Package warmup is the warm-up worker, which fills shards with hot keys so that readers do not find them cold.
//
// A warm-up is a job in Postgres (package jobs), and any number of workers share it. An event on Kafka tells
// one worker of the job (events.go), which lists the job's keys (plan.go). Then every worker claims batches of
// them (claim.go) and fills them (batch.go), under one throttle for the fleet.
//
// Read worker.go first. The decisions are in packages warming and throttle.
package warmup
