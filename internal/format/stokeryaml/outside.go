package stokeryaml

import (
	"cmp"
	"net/url"
	"regexp"
	"strconv"
	"strings"
	"time"

	"go.yaml.in/yaml/v3"

	"github.com/stokercache/stoker/internal/core/config"
	"github.com/stokercache/stoker/internal/core/family"
)

// This file reads the sections on systems outside Stoker: Debezium and the CDN.

const maxTemplates = 16

var plainName = regexp.MustCompile(`^[A-Za-z0-9_][A-Za-z0-9_.-]{0,199}$`)

func (r *reader) name(n *yaml.Node) string {
	if !plainName.MatchString(n.Value) {
		r.Add(n.Line, "%q must be made of letters, digits, dots, dashes and underscores", n.Value)
	}
	return n.Value
}

func (r *reader) debezium(n *yaml.Node) config.Debezium {
	d, before := config.Debezium{Publication: "dbz_publication"}, len(r.Problems)
	r.mapping(n, "debezium", fields{
		"topic":        func(n *yaml.Node) { d.Topic = r.name(n) },
		"topic_prefix": func(n *yaml.Node) { d.TopicPrefix = r.name(n) },
		"publication":  func(n *yaml.Node) { d.Publication = r.name(n) },
	})
	if (d.Topic == "") == (d.TopicPrefix == "") && len(r.Problems) == before {
		r.Add(n.Line, "debezium needs either `topic`, if the connector sends everything to one, or `topic_prefix`")
	}
	return d
}

var tagHeaders = map[config.Provider]string{config.Varnish: "xkey", config.Fastly: "Surrogate-Key", config.Cloudflare: "Cache-Tag", config.CloudFront: "Cache-Tag", config.Webhook: "Cache-Tag"}

func (r *reader) cdn(n *yaml.Node) config.CDN {
	c, before := config.CDN{RepeatAfter: 30 * time.Second}, len(r.Problems)
	r.mapping(n, "cdn", fields{
		"provider": func(n *yaml.Node) {
			c.Provider = choice(r, n, config.Varnish, config.Fastly, config.Cloudflare, config.CloudFront, config.Webhook)
		},
		"id":           func(n *yaml.Node) { c.ID = r.name(n) },
		"header":       func(n *yaml.Node) { c.Header = r.name(n) },
		"rate":         func(n *yaml.Node) { c.Rate = r.rate(n) },
		"repeat_after": func(n *yaml.Node) { c.RepeatAfter = r.duration(n, 0) },
		"max_backlog":  func(n *yaml.Node) { c.MaxBacklog = r.integer(n, 1, 100_000) },
		"endpoints": func(n *yaml.Node) {
			for _, item := range r.sequence(n, "endpoints") {
				if u, err := url.Parse(item.Value); err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || u.User != nil || u.RawQuery != "" {
					r.Add(item.Line, "an endpoint is a URL such as http://varnish:6081, with no password or query: secrets go in STOKER_CDN_TOKEN")
				}
				c.Endpoints = append(c.Endpoints, item.Value)
			}
		},
	})
	c.Header = cmp.Or(c.Header, tagHeaders[c.Provider])
	switch own := c.Provider == config.Varnish || c.Provider == config.Webhook; {
	case len(r.Problems) > before:
	case c.Provider == "":
		r.Add(n.Line, "cdn needs a `provider`: varnish, fastly, cloudflare, cloudfront or webhook")
	case own && (len(c.Endpoints) == 0 || len(c.Endpoints) > 100):
		r.Add(n.Line, "%s needs `endpoints`: a list of 1 to 100 URLs, each of which gets every purge", c.Provider)
	case !own && (c.ID == "" || len(c.Endpoints) > 1):
		r.Add(n.Line, "%s needs the `id` of the service, zone or distribution, and at most one endpoint", c.Provider)
	case c.RepeatAfter > time.Hour:
		r.Add(n.Line, "repeat_after is the longest that the CDN can take to fetch a page: use at most 1h")
	}
	return c
}

func (r *reader) rate(n *yaml.Node) float64 {
	count, unit, _ := strings.Cut(n.Value, "/")
	v, err := strconv.Atoi(count)
	seconds := map[string]float64{"s": 1, "m": 60, "h": 3600}[unit]
	if err != nil || v < 1 || seconds == 0 {
		r.Add(n.Line, "%q is not a rate: write a whole number with /s, /m or /h, such as 5/m", n.Value)
		return 0
	}
	return float64(v) / seconds
}

func (r *reader) purges(n *yaml.Node, key family.Pattern) *family.CDN {
	templates := func(n *yaml.Node, what string, check func(string) error) (all []string) {
		for _, item := range r.sequence(n, what) {
			t := r.text(item)
			if err := check(t.Value); err != nil {
				r.Add(t.Line, "%q is not valid among %s: %v", t.Value, what, err)
			}
			all = append(all, t.Value)
		}
		if len(all) > maxTemplates {
			r.Add(n.Line, "a family has at most %d %s", maxTemplates, what)
		}
		return all
	}
	var c family.CDN
	r.mapping(n, "a family's cdn", fields{
		"tags": func(n *yaml.Node) { c.Tags = templates(n, "tags", key.CheckTag) },
		"urls": func(n *yaml.Node) { c.URLs = templates(n, "urls", key.CheckURL) },
	})
	return &c
}
