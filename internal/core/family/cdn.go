package family

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"regexp"
	"slices"
	"strings"
)

// maxTagBytes is below what any supported CDN takes. A longer tag is replaced by its hash.
const maxTagBytes = 200

// CDN is what to purge for a key. Each entry is a template with the key's <parts> in it.
type CDN struct {
	Tags []string `json:"tags,omitempty"`
	URLs []string `json:"urls,omitempty"`
}

var (
	placeholder = regexp.MustCompile(`<[^<>]*>`)
	tagLiteral  = regexp.MustCompile(`^[a-z0-9_.:-]*$`)
)

// CheckTag says what is wrong with the template of a tag, and how to mend it.
func (p Pattern) CheckTag(template string) error {
	if !tagLiteral.MatchString(placeholder.ReplaceAllString(template, "")) {
		return errors.New("outside its <parts>, use only lower-case letters, digits and _ . : -")
	}
	return p.checkParts(template)
}

// CheckURL is CheckTag for a URL.
func (p Pattern) CheckURL(template string) error {
	if !purgeable(template) {
		return errors.New("write a whole, percent-encoded URL such as https://shop.example/events/<id>, " +
			"with parts only after the host and no * or #")
	}
	return p.checkParts(template)
}

// purgeable reports whether a template gives the URL of one page, on a host that no row's value can choose.
func purgeable(template string) bool {
	example := placeholder.ReplaceAllString(template, "~part~")
	parsed, err := url.Parse(example)
	if err != nil {
		return false
	}

	web := parsed.Scheme == "http" || parsed.Scheme == "https"
	fixedHost := parsed.Host != "" && !strings.Contains(parsed.Host, "~") && parsed.User == nil
	needsEncoding := func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("<>#*", r) }
	return web && fixedHost && strings.HasPrefix(parsed.Path, "/") && !strings.ContainsFunc(example, needsEncoding)
}

func (p Pattern) checkParts(template string) error {
	for _, bracketed := range placeholder.FindAllString(template, -1) {
		if p.indexOf(bracketed) < 0 {
			return fmt.Errorf("the key %s has no part %s", p, bracketed)
		}
	}
	return nil
}

// indexOf returns which of the pattern's parts a placeholder such as <id> names, or -1.
func (p Pattern) indexOf(bracketed string) int {
	return slices.Index(p.parts, bracketed[1:len(bracketed)-1])
}

// UnboundTemplate returns a tag or a URL with a part that f's groups lack, or "". The clear of a group cannot name its pages then.
func (f *Family) UnboundTemplate() string {
	if f.CDN == nil {
		return ""
	}
	for _, template := range slices.Concat(f.CDN.Tags, f.CDN.URLs) {
		for _, bracketed := range placeholder.FindAllString(template, -1) {
			if !slices.Contains(f.BoundParts(), f.Pattern.indexOf(bracketed)) {
				return template
			}
		}
	}
	return ""
}

// purgeValues is Values for a key or a group.
func (f *Family) purgeValues(name string) ([]string, error) {
	if !IsGroup(name) {
		return f.Values(name)
	}
	if template := f.UnboundTemplate(); template != "" {
		return nil, fmt.Errorf("a group does not tell every part of %s", template)
	}
	return f.groupValues(Original(name))
}

// Purges returns the tags and the URLs of a key or a group. The values are escaped, so that a row
// cannot add a tag or a wildcard, or reach another path.
func (f *Family) Purges(key string) (tags, urls []string, err error) {
	values, err := f.purgeValues(key)
	if err != nil || f.CDN == nil {
		return nil, nil, err
	}
	expand := func(template string, escape func(string) string) string {
		return placeholder.ReplaceAllStringFunc(template, func(bracketed string) string {
			return escape(values[f.Pattern.indexOf(bracketed)])
		})
	}

	for _, template := range f.CDN.Tags {
		tag := expand(template, escapeTag)
		if tag == "" || len(tag) > maxTagBytes {
			tag = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(tag)))
		}
		tags = append(tags, tag)
	}
	for _, template := range f.CDN.URLs {
		urls = append(urls, expand(template, escapeURL))
	}
	return tags, urls, nil
}

// Tag returns the tag that every page of a family carries.
func Tag(family string) string { return "family:" + escapeTag(family) }

// escapeTag leaves lower-case ASCII without spaces or commas, which every CDN takes.
func escapeTag(value string) string {
	var tag strings.Builder
	for _, c := range []byte(value) {
		if c >= 'a' && c <= 'z' || c >= '0' && c <= '9' || strings.IndexByte("_.:-", c) >= 0 {
			tag.WriteByte(c)
		} else {
			fmt.Fprintf(&tag, "~%02x", c)
		}
	}
	return tag.String()
}

// escapeURL makes a value safe in both a path and a query.
func escapeURL(value string) string {
	if value == "." || value == ".." {
		return strings.Repeat("%2E", len(value))
	}
	return strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
}
