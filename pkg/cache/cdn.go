package cache

import (
	"fmt"
	"net/http"
	"slices"
	"strings"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
)

// The tightest limits of the supported CDNs on one response.
const (
	maxTagHeaderBytes = 8000 // Varnish
	maxCloudFrontTags = 50
)

// TagResponse sets the header by which the CDN will purge a response when any of
// keys changes. Call it with every key that the page has read, found or not, before
// the body is written. It may be called again with more.
//
// It does nothing if stoker.yaml has no cdn. Otherwise each key's family must have
// one too. After an error the page must not be cached: it sets Cache-Control to no-store.
func (c *Client) TagResponse(header http.Header, keys ...string) error {
	err := tagResponse(c.reader.State().Config, header, keys)
	if err != nil {
		header.Set("Cache-Control", "no-store")
	}
	return err
}

func tagResponse(cfg *config.Config, header http.Header, keys []string) error {
	if cfg.CDN.Provider == "" || len(keys) == 0 {
		return nil
	}
	tags := strings.FieldsFunc(strings.Join(header.Values(cfg.CDN.Header), " "), func(r rune) bool { return r == ' ' || r == ',' })
	for _, key := range keys {
		f, key, err := cfg.Families.Resolve(key)
		if err != nil {
			return err
		}
		if f.CDN == nil {
			return fmt.Errorf("nothing would purge this page when %.100q changes: add `cdn: {tags: […]}` to family %s", key, f.Name)
		}
		own, _, err := f.Purges(key)
		if err != nil {
			return err
		}
		tags = append(append(tags, own...), family.Tag(f.Name))
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)
	separator := ","
	if cfg.CDN.Provider == config.Varnish || cfg.CDN.Provider == config.Fastly {
		separator = " "
	}
	value := strings.Join(tags, separator)
	if len(value) > maxTagHeaderBytes || cfg.CDN.Provider == config.CloudFront && len(tags) > maxCloudFrontTags {
		return fmt.Errorf("%d tags are more than the CDN keeps for a page: let its keys share a tag", len(tags))
	}
	header.Set(cfg.CDN.Header, value)
	return nil
}
