// Package kafka is Stoker's use of Kafka: its topics, writes and consumer groups.
//
// Read bus.go first: a Bus is the connection, and writes. group.go shares a topic's partitions among
// processes, and partition.go reads one of them. The point of that reader is that it never hides a
// loss: if messages may have been missed, the next Batch says so.
//
// topics.go creates the topics, and describe.go reports on them. foreign.go reads topics that are not
// Stoker's, and history.go reads a partition's past, both outside any group. offsets.go tells how far a group has come.
package kafka
