// Package invalidation describes what is to be cleared: keys, and flushes of whole families.
package invalidation
