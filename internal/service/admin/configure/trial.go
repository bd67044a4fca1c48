package configure

import (
	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/format/stokeryaml"
)

// confine takes out of a trial's file whatever would reach beyond Postgres and the trial's own shards, and
// returns a warning for each. A team's real file can then be tried as it is.
func confine(file *stokeryaml.File) (warnings config.Problems) {
	if file.CDN.Provider != "" {
		warnings.Add(0, "a trial purges no CDN, so it ignores `cdn`")
	}
	if file.Debezium.On() {
		warnings.Add(0, "a trial reads the WAL itself, so it ignores `debezium`")
	}
	if file.InvalidateVia == config.ViaKafka {
		warnings.Add(0, "a trial has no Kafka, so it ignores `invalidate_via`")
	}

	file.CDN = config.CDN{}
	file.Debezium = config.Debezium{}
	file.InvalidateVia = ""
	var plain stokeryaml.Family
	for i := range file.Families {
		file.Families[i].CDN = plain.CDN
	}
	return warnings
}
