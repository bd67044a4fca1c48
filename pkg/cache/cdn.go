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

	tags := tagsIn(header, cfg.CDN.Header)
	for _, key := range keys {
		ofKey, err := tagsOf(cfg.Families, key)
		if err != nil {
			return err
		}
		tags = append(tags, ofKey...)
	}
	slices.Sort(tags)
	tags = slices.Compact(tags)

	separator := ","
	if cfg.CDN.Provider == config.Varnish || cfg.CDN.Provider == config.Fastly {
		separator = " "
	}
	value := strings.Join(tags, separator)

	tooMany := cfg.CDN.Provider == config.CloudFront && len(tags) > maxCloudFrontTags
	if tooMany || len(value) > maxTagHeaderBytes {
		return fmt.Errorf("%d tags are more than the CDN keeps for a page: let its keys share a tag", len(tags))
	}
	header.Set(cfg.CDN.Header, value)
	return nil
}

// tagsIn returns the tags that a response already has under a header's name.
func tagsIn(header http.Header, name string) []string {
	isSeparator := func(r rune) bool { return r == ' ' || r == ',' }
	return strings.FieldsFunc(strings.Join(header.Values(name), " "), isSeparator)
}

// tagsOf returns the tags that a change of key purges, and the one that a flush of its family does.
func tagsOf(families family.Set, key string) ([]string, error) {
	f, canonical, err := families.Resolve(key)
	if err != nil {
		return nil, err
	}
	if f.CDN == nil {
		return nil, fmt.Errorf("nothing would purge this page when %.100q changes: add `cdn: {tags: […]}` to family %s",
			canonical, f.Name)
	}

	tags, _, err := f.Purges(canonical)
	if err != nil {
		return nil, err
	}
	return append(tags, family.Tag(f.Name)), nil
}
