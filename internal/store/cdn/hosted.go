package cdn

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
func fastly(api, service, token string) Provider {
	return Provider{TagsPerCall: 256, URLsPerCall: 1, Rate: 100_000.0 / 3600, ByItem: true, Purge: func(ctx context.Context, c Call) (err error) {
		r := request{method: "POST", url: api + "/service/" + service + "/purge", header: http.Header{"Fastly-Key": {token}, "Accept": {"application/json"}}}
		if len(c.Tags) > 0 {
			r.header.Set("Content-Type", "application/json")
			r.body, err = json.Marshal(map[string][]string{"surrogate_keys": c.Tags})
		} else {
			_, page, _ := strings.Cut(c.URLs[0], "://")
			r.url = api + "/purge/" + page
		}
		if err == nil {
			_, err = r.send(ctx)
		}
		return err
	}}
}

// cloudflare's default is its Free plan's: 5 calls a minute.
func cloudflare(api, zone, token string) Provider {
	const rateLimited = 1134
	type problem struct{ Code int }
	return Provider{TagsPerCall: 100, URLsPerCall: 100, Rate: 5.0 / 60, Purge: func(ctx context.Context, c Call) error {
		body, err := json.Marshal(struct {
			Tags  []string `json:"tags,omitempty"`
			Files []string `json:"files,omitempty"`
		}{c.Tags, c.URLs})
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
			err = cmp.Or(err, error(&Refusal{Status: http.StatusOK, body: answer.body}))
		}
		if r, ok := errors.AsType[*Refusal](err); ok {
			r.Throttled = slices.Contains(result.Errors, problem{rateLimited})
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
func cloudFront(api, distribution string, s Secrets) Provider {
	credentials := aws.Credentials{AccessKeyID: s.AWSKeyID, SecretAccessKey: s.AWSSecret, SessionToken: s.AWSSessionToken}
	return Provider{TagsPerCall: 100, URLsPerCall: 100, Rate: 150, ByItem: true, Purge: func(ctx context.Context, c Call) error {
		batch := invalidationBatch{CallerReference: c.ID, Quantity: len(c.Tags) + len(c.URLs)}
		for _, tag := range c.Tags {
			batch.Paths = append(batch.Paths, "#"+tag)
		}
		for _, page := range c.URLs {
			u, err := url.Parse(page)
			if err != nil {
				return &Refusal{Status: http.StatusBadRequest, body: err.Error()}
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
		if r, ok := errors.AsType[*Refusal](err); ok {
			var result struct {
				Code string `xml:"Error>Code"`
			}
			_ = xml.Unmarshal([]byte(answer.body), &result) // then it has no code
			r.Throttled = slices.Contains([]string{"Throttling", "TooManyInvalidationsInProgress", "ServiceUnavailable"}, result.Code)
		}
		return err
	}}
}
