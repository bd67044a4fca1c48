// Package change decides what capture sends for the rows that change, whichever source reports them.
//
// Read the files in the order that a change passes through them:
//
//   - target.go finds the rules that a table has.
//   - row.go turns one version of a row into a key, a lookup or a flush.
//   - batch.go gathers those that are sent at once.
//   - messages.go turns a batch into messages, and deals those to Kafka's partitions.
package change
