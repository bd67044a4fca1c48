package stokeryaml

import (
	"cmp"
	"net/url"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
)

// This file reads the sections on systems outside Stoker: Debezium and the CDN.

const (
	maxTemplates = 16
	maxEndpoints = 100
)

func (r *reader) debezium(node *yaml.Node) config.Debezium {
	debezium := config.Debezium{Publication: "dbz_publication"}
	sound := r.soundMapping(node, "debezium", fields{
		"topic":        func(n *yaml.Node) { debezium.Topic = r.name(n) },
		"topic_prefix": func(n *yaml.Node) { debezium.TopicPrefix = r.name(n) },
		"publication":  func(n *yaml.Node) { debezium.Publication = r.name(n) },
	})

	bothOrNeither := (debezium.Topic == "") == (debezium.TopicPrefix == "")
	if sound && bothOrNeither {
		r.Add(node.Line, "debezium needs either `topic`, if the connector sends everything to one, or `topic_prefix`")
	}
	return debezium
}

// defaultTagHeaders has the response header from which each provider usually takes a page's tags.
var defaultTagHeaders = map[config.Provider]string{
	config.Varnish:    "xkey",
	config.Fastly:     "Surrogate-Key",
	config.Cloudflare: "Cache-Tag",
	config.CloudFront: "Cache-Tag",
	config.Webhook:    "Cache-Tag",
}

// cdn reads the cdn at the top of the file.
func (r *reader) cdn(node *yaml.Node) config.CDN {
	cdn := config.CDN{RepeatAfter: 30 * time.Second}
	sound := r.soundMapping(node, "cdn", fields{
		"provider": func(n *yaml.Node) {
			cdn.Provider = choice(r, n, config.Varnish, config.Fastly, config.Cloudflare, config.CloudFront, config.Webhook)
		},
		"id":           func(n *yaml.Node) { cdn.ID = r.name(n) },
		"header":       func(n *yaml.Node) { cdn.Header = r.name(n) },
		"rate":         func(n *yaml.Node) { cdn.Rate = r.rate(n) },
		"repeat_after": func(n *yaml.Node) { cdn.RepeatAfter = r.duration(n, 0) },
		"max_backlog":  func(n *yaml.Node) { cdn.MaxBacklog = r.integer(n, 1, 100_000) },
		"endpoints": func(n *yaml.Node) {
			for _, item := range r.sequence(n, "endpoints") {
				cdn.Endpoints = append(cdn.Endpoints, r.endpoint(item))
			}
		},
	})
	cdn.Header = cmp.Or(cdn.Header, defaultTagHeaders[cdn.Provider])

	if sound {
		r.checkCDN(cdn, node.Line)
	}
	return cdn
}

// checkCDN checks that cdn has what its provider needs.
func (r *reader) checkCDN(cdn config.CDN, line int) {
	selfHosted := cdn.Provider == config.Varnish || cdn.Provider == config.Webhook
	switch {
	case cdn.Provider == "":
		r.Add(line, "cdn needs a `provider`: varnish, fastly, cloudflare, cloudfront or webhook")
	case selfHosted && (len(cdn.Endpoints) == 0 || len(cdn.Endpoints) > maxEndpoints):
		r.Add(line, "%s needs `endpoints`: a list of 1 to %d URLs, each of which gets every purge", cdn.Provider, maxEndpoints)
	case !selfHosted && (cdn.ID == "" || len(cdn.Endpoints) > 1):
		r.Add(line, "%s needs the `id` of the service, zone or distribution, and at most one endpoint", cdn.Provider)
	case cdn.RepeatAfter > time.Hour:
		r.Add(line, "repeat_after is the longest that the CDN can take to fetch a page: use at most 1h")
	}
}

// endpoint reads a URL to send purges to. It is stored with the configuration, so it must have no place for a secret.
func (r *reader) endpoint(n *yaml.Node) string {
	parsed, err := url.Parse(n.Value)
	isWebURL := err == nil && (parsed.Scheme == "http" || parsed.Scheme == "https") && parsed.Host != ""
	if !isWebURL || parsed.User != nil || parsed.RawQuery != "" {
		r.Add(n.Line, "an endpoint is a URL such as http://varnish:6081, with no password or query: secrets go in STOKER_CDN_TOKEN")
	}
	return n.Value
}

// purges reads a family's cdn.
func (r *reader) purges(node *yaml.Node, key family.Pattern) *family.CDN {
	var purges family.CDN
	r.mapping(node, "a family's cdn", fields{
		"tags": func(n *yaml.Node) { purges.Tags = r.templates(n, "tags", key.CheckTag) },
		"urls": func(n *yaml.Node) { purges.URLs = r.templates(n, "urls", key.CheckURL) },
	})
	return &purges
}

// templates reads a list of tags or of URLs.
func (r *reader) templates(list *yaml.Node, what string, check func(template string) error) []string {
	var templates []string
	for _, item := range r.sequence(list, what) {
		template := r.text(item)
		if err := check(template.Value); err != nil {
			r.Add(template.Line, "%q is not valid among %s: %v", template.Value, what, err)
		}
		templates = append(templates, template.Value)
	}

	if len(templates) > maxTemplates {
		r.Add(list.Line, "a family has at most %d %s", maxTemplates, what)
	}
	return templates
}

// checkPurgesHaveACDN reports the first family that has purges and nowhere to send them.
// It says nothing after another problem, which may be why the file's cdn is missing.
func (r *reader) checkPurgesHaveACDN(file *File) {
	if file.CDN.Provider != "" || len(r.Problems) > 0 {
		return
	}
	for _, f := range file.Families {
		if f.CDN != nil {
			r.Add(f.KeyLine, "family %s names tags or URLs, but the file has no CDN: add `cdn: {provider: …}` at its top level", f.Name)
			return
		}
	}
}
