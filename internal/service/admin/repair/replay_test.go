package repair

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/stokercache/stoker/internal/core/watermark"
	"github.com/stokercache/stoker/internal/store/kafka"
)

func recordsFrom(offset int64, messages ...string) []kafka.Record {
	var records []kafka.Record
	for i, message := range messages {
		records = append(records, kafka.Record{Offset: offset + int64(i), Value: []byte(message)})
	}
	return records
}

const (
	barrierAt100 = `{"schema_version":1,"kind":"marker","lsn":"100","commit_time":1,"incarnation":"dep-0","partitions":1}`
	twoKeys      = `{"schema_version":1,"kind":"keys","family":"item","keys":["item:1","item:2"]}`
	flushOfUser  = `{"schema_version":1,"kind":"flush","family":"user","pattern":"user:<id>","reason":"truncate"}`
)

func TestAReplayGivesTheKeysAndKeepsEachFlushOnce(t *testing.T) {
	missed := missedMessages{incarnation: "dep-0"}
	keys, err := missed.read(&partitionRead{from: watermark.Barrier{Offset: 7, LSN: 100}}, recordsFrom(7, barrierAt100, flushOfUser, twoKeys, flushOfUser))
	if err != nil || !slices.Equal(keys, []string{"item:1", "item:2"}) || len(missed.flushes) != 1 {
		t.Errorf("got the keys %v and the flushes %v (%v)", keys, missed.flushes, err)
	}
}

func TestAReplayThatCouldMissAClearFails(t *testing.T) {
	for _, c := range []struct {
		lsn      uint64
		messages []string
		want     string
	}{
		{lsn: 90, messages: []string{twoKeys, barrierAt100}, want: "no longer in Kafka"},
		{lsn: 90, messages: []string{barrierAt100}, want: "no longer in Kafka"},
		{lsn: 100, messages: []string{barrierAt100, "{"}, want: "malformed"},
	} {
		missed := missedMessages{incarnation: "dep-0"}
		_, err := missed.read(&partitionRead{from: watermark.Barrier{Offset: 7, LSN: c.lsn}}, recordsFrom(7, c.messages...))
		if err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("%+v: got %v", c, err)
		}
	}
}

func TestAReplayPassesOverEarlierCommitsButNotOverDebeziumsEarlierWrites(t *testing.T) {
	const keyAt = `{"schema_version":1,"kind":"keys","direct":true,"lsn":"%d","family":"item","keys":["item:%[1]d"]}`
	for fromSlot, want := range map[bool]string{true: "[item:101]", false: "[item:99 item:101]"} {
		missed := missedMessages{incarnation: "dep-0", fromSlot: fromSlot}
		records := recordsFrom(7, barrierAt100, fmt.Sprintf(keyAt, 99), fmt.Sprintf(keyAt, 101))
		keys, err := missed.read(&partitionRead{from: watermark.Barrier{Offset: 7, LSN: 100}}, records)
		if err != nil || fmt.Sprint(keys) != want {
			t.Errorf("from the slot: %v; got %v (%v), want %s", fromSlot, keys, err, want)
		}
	}
}
