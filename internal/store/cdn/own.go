package cdn

import (
	"context"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"

	"github.com/stokercache/stoker/internal/core/purging"
)

// This file has the caches that users run themselves. Each endpoint gets every purge.

// toEach returns a Purge that calls every endpoint in turn, even after one has failed.
func toEach(endpoints []string, purge func(context.Context, string, Call) error) func(context.Context, Call) error {
	return func(ctx context.Context, call Call) error {
		var failures error
		for _, endpoint := range endpoints {
			failures = errors.Join(failures, purge(ctx, endpoint, call))
		}
		return failures
	}
}

// varnish speaks to deploy/varnish/stoker.vcl. 30 tags keep the header below Varnish's 8 KB.
func varnish(nodes []string, token string) Provider {
	purge := func(ctx context.Context, node string, call Call) error {
		answer, err := varnishRequest(node, token, call).send(ctx)
		if err != nil {
			return err
		}
		if answer.header.Get("Server") != "Varnish" {
			return fmt.Errorf("%s passed the purge on to the origin: include stoker.vcl in its VCL", node)
		}
		return nil
	}
	return Provider{Quota: purging.Quota{TagsPerCall: 30, URLsPerCall: 1, Rate: 500}, Purge: toEach(nodes, purge)}
}

func varnishRequest(node, token string, call Call) request {
	purge := request{method: "PURGE", url: strings.TrimRight(node, "/") + "/", header: http.Header{}}
	if token != "" {
		purge.header.Set("Stoker-Token", token)
	}
	if len(call.Tags) > 0 {
		purge.header.Set("xkey", strings.Join(call.Tags, " "))
		return purge
	}

	// Varnish finds a page by its host and path, so the node is sent those of the page.
	if page, err := url.Parse(call.URLs[0]); err == nil {
		purge.url += page.RequestURI()[1:]
		purge.prepare = func(out *http.Request) error {
			out.Host = page.Host
			return nil
		}
	}
	return purge
}

// webhookBody is what a webhook is sent.
type webhookBody struct {
	Version int      `json:"version"`
	ID      string   `json:"id"`
	Tags    []string `json:"tags,omitempty"`
	URLs    []string `json:"urls,omitempty"`
}

// webhook signs the time and the body, so that a receiver can refuse replays.
func webhook(receivers []string, secret string) Provider {
	purge := func(ctx context.Context, receiver string, call Call) error {
		body, err := json.Marshal(webhookBody{Version: 1, ID: call.ID, Tags: call.Tags, URLs: call.URLs})
		if err != nil {
			return err
		}

		now := strconv.FormatInt(time.Now().Unix(), 10)
		mac := hmac.New(sha256.New, []byte(secret))
		mac.Write([]byte(now + "."))
		mac.Write(body)

		post := request{method: "POST", url: receiver, body: body, header: http.Header{
			"Content-Type":     {"application/json"},
			"Stoker-Timestamp": {now},
			"Stoker-Signature": {fmt.Sprintf("sha256=%x", mac.Sum(nil))},
		}}
		_, err = post.send(ctx)
		return err
	}
	return Provider{Quota: purging.Quota{TagsPerCall: 500, URLsPerCall: 100, Rate: 10}, Purge: toEach(receivers, purge)}
}
