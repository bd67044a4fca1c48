package outbox

import (
	"io"
	"net"
	"testing"
)

func reply(text string) func([]byte) []byte {
	return func(out []byte) []byte { return append(out, text...) }
}

// A pipe has no buffer, so nothing is written until the test reads.
func TestRepliesWaitForAClientThatIsNotReading(t *testing.T) {
	client, conn := net.Pipe()
	out := New(conn)
	for _, text := range []string{"one ", "two ", "three"} {
		if err := out.Send(100, reply(text)); err != nil {
			t.Fatal(err)
		}
	}
	go out.Close()
	got, err := io.ReadAll(client)
	if err != nil || string(got) != "one two three" {
		t.Errorf("read %q: %v", got, err)
	}
}

func TestASendWithNoRoomWaitsAndLearnsThatTheClientHasGone(t *testing.T) {
	client, conn := net.Pipe()
	sent := make(chan error)
	go func() { sent <- New(conn).Send(2, reply("too long")) }()

	if _, err := client.Read(make([]byte, 1)); err != nil {
		t.Fatal(err)
	}
	_ = client.Close()
	if err := <-sent; err == nil {
		t.Error("Send returned before its reply was read")
	}
}
