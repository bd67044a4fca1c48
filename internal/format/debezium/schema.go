package debezium

import (
	"encoding/json"
)

// schema is a Kafka Connect schema.
type schema struct {
	Type       string            `json:"type"`
	Name       string            `json:"name"`
	Field      string            `json:"field"`
	Fields     []schema          `json:"fields"`
	Parameters map[string]string `json:"parameters"`
}

// field returns nil if s is nil or has no such field.
func (s *schema) field(name string) *schema {
	if s == nil {
		return nil
	}
	for i := range s.Fields {
		if s.Fields[i].Field == name {
			return &s.Fields[i]
		}
	}
	return nil
}

// object is a JSON object whose values have not been read yet.
type object map[string]json.RawMessage

// payload is a record's key or value, without the wrapper that has its schema.
type payload struct {
	schema *schema // nil without schemas
	text   []byte
	fields object // nil if the payload is null or missing
}

// unwrap takes off the wrapper that Kafka Connect's JsonConverter may put round a key or a value.
func unwrap(data []byte) (payload, error) {
	if len(data) == 0 {
		return payload{}, nil
	}
	var outer object
	if err := json.Unmarshal(data, &outer); err != nil {
		return payload{}, errFlat
	}

	described, wrapped := outer.asWrapper()
	if !wrapped {
		return payload{text: data, fields: outer}, nil
	}
	var inner object
	if err := json.Unmarshal(outer["payload"], &inner); err != nil {
		return payload{}, errFlat
	}
	return payload{schema: described, text: outer["payload"], fields: inner}, nil
}

// asWrapper reports whether o has just a schema and a payload, and returns the schema, which may be null.
// A table may have columns of these two names, but its "schema" will hardly describe a struct.
func (o object) asWrapper() (described *schema, wrapped bool) {
	if len(o) != 2 || o["payload"] == nil {
		return nil, false
	}
	if err := json.Unmarshal(o["schema"], &described); err != nil {
		return nil, false
	}
	return described, described == nil || described.Type == "struct"
}
