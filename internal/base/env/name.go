package env

import (
	"fmt"
	"regexp"
)

// Name keeps apart deployments that share Postgres or Kafka. It may be empty.
type Name string

var validName = regexp.MustCompile(`^([a-z][a-z0-9_]{0,31})?$`)

// Check makes sure that the name can stand unquoted in SQL and in Kafka's names.
func (n Name) Check() error {
	if !validName.MatchString(string(n)) {
		return fmt.Errorf("STOKER_NAME is %q: use up to 32 lower-case letters, digits and underscores, beginning with a letter",
			string(n))
	}
	return nil
}

// Postgres returns the name of the schema, the publication and the slot, and
// the prefix of messages in the WAL.
func (n Name) Postgres() string {
	if n == "" {
		return "stoker"
	}
	return "stoker_" + string(n)
}

// Kafka returns the deployment's name for a topic or a group.
func (n Name) Kafka(base string) string {
	if n == "" {
		return base
	}
	return string(n) + "." + base
}
