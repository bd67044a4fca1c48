// Package change decides what capture sends for the rows that change, whichever source reports them.
//
// Read the files in the order that a change passes through them:
//
//   - target.go finds the rules that a table has.
//   - row.go turns one version of a row into a key, a lookup or a flush.
//   - batch.go gathers those for one round of writes to Kafka.
//   - messages.go turns a batch into the messages of each partition.
package change
