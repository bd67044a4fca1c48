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
)

// This file has the caches that users run themselves. Each endpoint gets every purge.

func toEach(endpoints []string, purge func(ctx context.Context, endpoint string, c Call) error) func(context.Context, Call) error {
	return func(ctx context.Context, c Call) (err error) {
		for _, e := range endpoints {
			err = errors.Join(err, purge(ctx, e, c))
		}
		return err
	}
}

// varnish speaks to deploy/varnish/stoker.vcl. 30 tags keep the header below Varnish's 8 KB.
func varnish(nodes []string, token string) Provider {
	return Provider{TagsPerCall: 30, URLsPerCall: 1, Rate: 500, Purge: toEach(nodes, func(ctx context.Context, node string, c Call) error {
		r := request{method: "PURGE", url: strings.TrimRight(node, "/") + "/", header: http.Header{}}
		if token != "" {
			r.header.Set("Stoker-Token", token)
		}
		if len(c.Tags) > 0 {
			r.header.Set("xkey", strings.Join(c.Tags, " "))
		} else if page, err := url.Parse(c.URLs[0]); err == nil {
			r.url += page.RequestURI()[1:]
			r.prepare = func(out *http.Request) error {
				out.Host = page.Host
				return nil
			}
		}
		answer, err := r.send(ctx)
		if err == nil && answer.header.Get("Server") != "Varnish" {
			err = fmt.Errorf("%s passed the purge on to the origin: include stoker.vcl in its VCL", node)
		}
		return err
	})}
}

// webhook signs the time and the body, so that a receiver can refuse replays.
func webhook(urls []string, secret string) Provider {
	return Provider{TagsPerCall: 500, URLsPerCall: 100, Rate: 10, Purge: toEach(urls, func(ctx context.Context, url string, c Call) error {
		body, err := json.Marshal(struct {
			Version int      `json:"version"`
			ID      string   `json:"id"`
			Tags    []string `json:"tags,omitempty"`
			URLs    []string `json:"urls,omitempty"`
		}{1, c.ID, c.Tags, c.URLs})
		if err != nil {
			return err
		}
		now, mac := strconv.FormatInt(time.Now().Unix(), 10), hmac.New(sha256.New, []byte(secret))
		mac.Write(append([]byte(now+"."), body...))
		_, err = request{method: "POST", url: url, body: body, header: http.Header{
			"Content-Type": {"application/json"}, "Stoker-Timestamp": {now}, "Stoker-Signature": {fmt.Sprintf("sha256=%x", mac.Sum(nil))},
		}}.send(ctx)
		return err
	})}
}
