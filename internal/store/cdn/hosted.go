package cdn

import (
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

	"github.com/stokercache/stoker/internal/core/purging"
)

// fastly allows 100,000 purges an hour, and counts each key.
func fastly(api, service, token string) Provider {
	purge := func(ctx context.Context, call Call) error {
		post := request{method: "POST", header: http.Header{"Fastly-Key": {token}, "Accept": {"application/json"}}}
		if len(call.Tags) > 0 {
			body, err := json.Marshal(struct {
				SurrogateKeys []string `json:"surrogate_keys"`
			}{SurrogateKeys: call.Tags})
			if err != nil {
				return err
			}
			post.url = api + "/service/" + service + "/purge"
			post.header.Set("Content-Type", "application/json")
			post.body = body
		} else {
			_, page, _ := strings.Cut(call.URLs[0], "://")
			post.url = api + "/purge/" + page
		}
		_, err := post.send(ctx)
		return err
	}
	return Provider{Quota: purging.Quota{TagsPerCall: 256, URLsPerCall: 1, Rate: 100_000.0 / 3600, ByItem: true}, Purge: purge}
}

// cloudflare's default quota is its Free plan's: 5 calls a minute.
func cloudflare(api, zone, token string) Provider {
	purge := func(ctx context.Context, call Call) error {
		body, err := json.Marshal(struct {
			Tags  []string `json:"tags,omitempty"`
			Files []string `json:"files,omitempty"`
		}{Tags: call.Tags, Files: call.URLs})
		if err != nil {
			return err
		}
		post := request{
			method: "POST",
			url:    api + "/client/v4/zones/" + zone + "/purge_cache",
			header: http.Header{"Authorization": {"Bearer " + token}, "Content-Type": {"application/json"}},
			body:   body,
		}
		return cloudflareError(post.send(ctx))
	}
	return Provider{Quota: purging.Quota{TagsPerCall: 100, URLsPerCall: 100, Rate: 5.0 / 60}, Purge: purge}
}

// cloudflareError adds what the body says to the error of a call. Cloudflare can fail with
// status 200, and throttle with another than 429.
func cloudflareError(answer reply, err error) error {
	const rateLimited = 1134
	type problem struct{ Code int }
	var result struct {
		Success bool
		Errors  []problem
	}
	succeeded := json.Unmarshal(answer.body, &result) == nil && result.Success
	if err == nil && !succeeded {
		err = &Refusal{status: http.StatusOK, body: string(answer.body)}
	}
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		refusal.saysThrottled = slices.Contains(result.Errors, problem{Code: rateLimited})
	}
	return err
}

// cloudFront allows 150 paths or tags a second.
func cloudFront(api, distribution string, secrets Secrets) Provider {
	credentials := aws.Credentials{
		AccessKeyID:     secrets.AWSKeyID,
		SecretAccessKey: secrets.AWSSecret,
		SessionToken:    secrets.AWSSessionToken,
	}
	purge := func(ctx context.Context, call Call) error {
		body, err := cloudFrontBody(call)
		if err != nil {
			return err
		}
		sign := func(out *http.Request) error {
			bodyHash := fmt.Sprintf("%x", sha256.Sum256(body))
			return signer.NewSigner().SignHTTP(ctx, credentials, out, bodyHash, "cloudfront", "us-east-1", time.Now())
		}
		post := request{
			method:  "POST",
			url:     api + "/2020-05-31/distribution/" + distribution + "/invalidation",
			header:  http.Header{"Content-Type": {"application/xml"}},
			body:    body,
			prepare: sign,
		}
		return cloudFrontError(post.send(ctx))
	}
	return Provider{Quota: purging.Quota{TagsPerCall: 100, URLsPerCall: 100, Rate: 150, ByItem: true}, Purge: purge}
}

// invalidationBatch is the body of a call to CloudFront. A path that begins with # is a tag.
type invalidationBatch struct {
	XMLName         xml.Name `xml:"http://cloudfront.amazonaws.com/doc/2020-05-31/ InvalidationBatch"`
	CallerReference string
	Paths           []string `xml:"Paths>Items>Path"`
	Quantity        int      `xml:"Paths>Quantity"`
}

func cloudFrontBody(call Call) ([]byte, error) {
	batch := invalidationBatch{CallerReference: call.ID, Quantity: call.Len()}
	for _, tag := range call.Tags {
		batch.Paths = append(batch.Paths, "#"+tag)
	}
	for _, page := range call.URLs {
		parsed, err := url.Parse(page)
		if err != nil {
			return nil, &Refusal{status: http.StatusBadRequest, body: err.Error()}
		}
		batch.Paths = append(batch.Paths, parsed.RequestURI())
	}
	return xml.Marshal(batch)
}

// cloudFrontError adds what the body says to the error of a call. CloudFront throttles with status 400.
func cloudFrontError(answer reply, err error) error {
	if refusal, ok := errors.AsType[*Refusal](err); ok {
		var result struct {
			Code string `xml:"Error>Code"`
		}
		_ = xml.Unmarshal(answer.body, &result) // a body that is not XML has no code
		throttlingCodes := []string{"Throttling", "TooManyInvalidationsInProgress", "ServiceUnavailable"}
		refusal.saysThrottled = slices.Contains(throttlingCodes, result.Code)
	}
	return err
}
