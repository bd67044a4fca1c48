// Package cdn makes the HTTP calls that purge a CDN. Read provider.go first.
//
// Each Provider makes one call at a time and tells what its quota is. It neither paces nor retries:
// internal/service/invalidate/purge does. hosted.go has Fastly, Cloudflare and CloudFront, own.go has
// Varnish and webhooks, and request.go has the HTTP that they all use.
package cdn

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/purging"
)

// Call is one request's worth of purging: tags or URLs, not both.
type Call struct {
	// ID stays the same when the call is tried again, and differs for a second purge.
	ID string
	purging.List
}

// Provider is one CDN's API.
type Provider struct {
	Quota purging.Quota
	// Purge makes a call that fits the quota. If the CDN answers and declines, the error has a *Refusal in it.
	Purge func(context.Context, Call) error
}

// Secrets is what the providers sign in with.
type Secrets struct {
	Token                                string
	AWSKeyID, AWSSecret, AWSSessionToken string
}

// New returns the provider that settings name, and does not call it.
// If the error is only that a secret is missing, the provider's Quota is still right.
func New(settings config.CDN, secrets Secrets) (Provider, error) {
	var provider Provider
	switch settings.Provider {
	case config.Varnish:
		provider = varnish(settings.Endpoints, secrets.Token)
	case config.Fastly:
		provider = fastly(endpoint(settings, "https://api.fastly.com"), settings.ID, secrets.Token)
	case config.Cloudflare:
		provider = cloudflare(endpoint(settings, "https://api.cloudflare.com"), settings.ID, secrets.Token)
	case config.CloudFront:
		provider = cloudFront(endpoint(settings, "https://cloudfront.amazonaws.com"), settings.ID, secrets)
	case config.Webhook:
		provider = webhook(settings.Endpoints, secrets.Token)
	default:
		return Provider{}, fmt.Errorf("the CDN %q is unknown to this release: upgrade Stoker", settings.Provider)
	}

	if settings.Rate != 0 {
		provider.Quota.Rate = settings.Rate
	}
	return provider, secrets.check(settings.Provider)
}

// check says which variables a provider needs and does not have.
func (s Secrets) check(provider config.Provider) error {
	switch provider {
	case config.Varnish: // its token is optional
	case config.CloudFront:
		if s.AWSKeyID == "" || s.AWSSecret == "" {
			return errors.New("purging CloudFront needs AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY")
		}
	default:
		if s.Token == "" {
			return fmt.Errorf("purging through %s needs STOKER_CDN_TOKEN", provider)
		}
	}
	return nil
}

// endpoint returns the address of a hosted provider's API: the usual one, unless settings name another.
func endpoint(settings config.CDN, usual string) string {
	if len(settings.Endpoints) > 0 {
		return strings.TrimRight(settings.Endpoints[0], "/")
	}
	return usual
}
