package purge

import (
	"cmp"
	"context"
	"crypto/sha256"
	"encoding/json"
	"encoding/xml"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/aws/aws-sdk-go-v2/aws"
	signer "github.com/aws/aws-sdk-go-v2/aws/signer/v4"
)

// fastly allows 100,000 purges an hour, and counts each key.
func fastly(api, service, token string) provider {
	return provider{tagsPerCall: 256, urlsPerCall: 1, rate: 100_000.0 / 3600, byItem: true, purge: func(ctx context.Context, c call) (err error) {
		r := request{method: "POST", url: api + "/service/" + service + "/purge", header: http.Header{"Fastly-Key": {token}, "Accept": {"application/json"}}}
		if len(c.tags) > 0 {
			r.header.Set("Content-Type", "application/json")
			r.body, err = json.Marshal(map[string][]string{"surrogate_keys": c.tags})
		} else {
			_, page, _ := strings.Cut(c.urls[0], "://")
			r.url = api + "/purge/" + page
		}
		if err == nil {
			_, err = r.send(ctx)
		}
		return err
	}}
}

// cloudflare's default is its Free plan's: 5 calls a minute.
func cloudflare(api, zone, token string) provider {
	const rateLimited = 1134
	type problem struct{ Code int }
	return provider{tagsPerCall: 100, urlsPerCall: 100, rate: 5.0 / 60, purge: func(ctx context.Context, c call) error {
		body, err := json.Marshal(struct {
			Tags  []string `json:"tags,omitempty"`
			Files []string `json:"files,omitempty"`
		}{c.tags, c.urls})
		if err != nil {
			return err
		}
		answer, err := request{method: "POST", url: api + "/client/v4/zones/" + zone + "/purge_cache", body: body, header: http.Header{
			"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"},
		}}.send(ctx)
		var result struct {
			Success bool
			Errors  []problem
		}
		if json.Unmarshal([]byte(answer.body), &result) != nil || !result.Success {
			err = cmp.Or(err, error(&refusal{status: http.StatusOK, body: answer.body}))
		}
		if r, ok := errors.AsType[*refusal](err); ok {
			r.throttled = slices.Contains(result.Errors, problem{rateLimited})
		}
		return err
	}}
}

type invalidationBatch struct {
	XMLName         xml.Name `xml:"http://cloudfront.amazonaws.com/doc/2020-05-31/ InvalidationBatch"`
	CallerReference string
	Paths           []string `xml:"Paths>Items>Path"`
	Quantity        int      `xml:"Paths>Quantity"`
}

// cloudFront allows 150 paths or tags a second. It throttles with status 400.
func cloudFront(api, distribution string, s Secrets) provider {
	credentials := aws.Credentials{AccessKeyID: s.AWSKeyID, SecretAccessKey: s.AWSSecret, SessionToken: s.AWSSessionToken}
	return provider{tagsPerCall: 100, urlsPerCall: 100, rate: 150, byItem: true, purge: func(ctx context.Context, c call) error {
		batch := invalidationBatch{CallerReference: c.id, Quantity: len(c.tags) + len(c.urls)}
		for _, tag := range c.tags {
			batch.Paths = append(batch.Paths, "#"+tag)
		}
		for _, page := range c.urls {
			u, err := url.Parse(page)
			if err != nil {
				return &refusal{status: http.StatusBadRequest, body: err.Error()}
			}
			batch.Paths = append(batch.Paths, u.RequestURI())
		}
		body, err := xml.Marshal(batch)
		if err != nil {
			return err
		}
		answer, err := request{
			method: "POST", url: api + "/2020-05-31/distribution/" + distribution + "/invalidation", body: body, header: http.Header{"Content-Type": {"application/xml"}},
			prepare: func(out *http.Request) error {
				return signer.NewSigner().SignHTTP(ctx, credentials, out, fmt.Sprintf("%x", sha256.Sum256(body)), "cloudfront", "us-east-1", time.Now())
			},
		}.send(ctx)
		if r, ok := errors.AsType[*refusal](err); ok {
			var result struct {
				Code string `xml:"Error>Code"`
			}
			_ = xml.Unmarshal([]byte(answer.body), &result) // then it has no code
			r.throttled = slices.Contains([]string{"Throttling", "TooManyInvalidationsInProgress", "ServiceUnavailable"}, result.Code)
		}
		return err
	}}
}
