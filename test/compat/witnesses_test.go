package compat

import (
	"bufio"
	"context"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"slices"
	"strconv"
	"sync"
	"testing"

	"github.com/twmb/franz-go/pkg/kgo"
)

// journal is a list that one goroutine adds to while another reads it.
type journal[T any] struct {
	mu      sync.Mutex
	entries []T
}

func (j *journal[T]) add(entry T) {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.entries = append(j.entries, entry)
}

func (j *journal[T]) all() []T {
	j.mu.Lock()
	defer j.mu.Unlock()
	return slices.Clone(j.entries)
}

// take returns the entries and forgets them.
func (j *journal[T]) take() []T {
	j.mu.Lock()
	defer j.mu.Unlock()
	entries := j.entries
	j.entries = nil
	return entries
}

// webhook stands in for a CDN.
type webhook struct {
	journal[purge]
	url string
}

type purge struct {
	header http.Header
	body   string
}

func startWebhook(t *testing.T) *webhook {
	hook := &webhook{}
	server := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, request *http.Request) {
		if body, err := io.ReadAll(request.Body); err == nil {
			hook.add(purge{request.Header, string(body)})
		}
	}))
	t.Cleanup(server.Close)
	hook.url = server.URL
	return hook
}

// topicReader gathers every record of some topics, from their beginning.
type topicReader struct {
	journal[*kgo.Record]
	client *kgo.Client
}

func (d *deployment) readTopics(topics ...string) *topicReader {
	d.t.Helper()
	client, err := kgo.NewClient(kgo.SeedBrokers(d.kafka), kgo.ConsumeTopics(topics...))
	check(d.t, err)
	reader := &topicReader{client: client}
	var polling sync.WaitGroup
	polling.Go(func() {
		for {
			fetches := client.PollFetches(context.Background())
			if fetches.IsClientClosed() {
				return
			}
			fetches.EachRecord(reader.add)
		}
	})
	d.t.Cleanup(func() {
		client.Close()
		polling.Wait()
	})
	return reader
}

var quotedWord = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)

// monitor adds every command that a Redis server runs to a journal, also those from within scripts.
// It so sees keys and fields that last only for an instant.
func (d *deployment) monitor(addr string, commands *journal[[]string]) {
	d.t.Helper()
	conn, err := net.Dial("tcp", addr)
	check(d.t, err)
	_, err = conn.Write([]byte("MONITOR\r\n"))
	check(d.t, err)
	replies := bufio.NewReader(conn)
	reply, err := replies.ReadString('\n')
	if reply != "+OK\r\n" {
		d.t.Fatalf("MONITOR gave %q: %v", reply, err)
	}

	var reading sync.WaitGroup
	reading.Go(func() {
		for {
			line, err := replies.ReadString('\n')
			if err != nil {
				return
			}
			// No command of interest has more words, and a script's text would be slow to match.
			const longest = 1000
			var words []string
			for _, quoted := range quotedWord.FindAllString(line[:min(len(line), longest)], -1) {
				word, _ := strconv.Unquote(quoted) // Redis's escapes are all Go's too
				words = append(words, word)
			}
			commands.add(words)
		}
	})
	d.t.Cleanup(func() {
		_ = conn.Close()
		reading.Wait()
	})
}
