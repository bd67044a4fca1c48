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

// maxTagBytes is below what any supported CDN takes.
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
	plain := placeholder.ReplaceAllString(template, "~part~")
	u, err := url.Parse(plain)
	if err != nil || u.Scheme != "http" && u.Scheme != "https" || u.Host == "" || strings.Contains(u.Host, "~") || u.User != nil ||
		!strings.HasPrefix(u.Path, "/") || strings.ContainsFunc(plain, func(r rune) bool { return r <= ' ' || r > '~' || strings.ContainsRune("<>#*", r) }) {
		return errors.New("write a whole, percent-encoded URL such as https://shop.example/events/<id>, with parts only after the host and no * or #")
	}
	return p.checkParts(template)
}

func (p Pattern) checkParts(template string) error {
	for _, name := range placeholder.FindAllString(template, -1) {
		if !slices.Contains(p.parts, name[1:len(name)-1]) {
			return fmt.Errorf("the key %s has no part %s", p, name)
		}
	}
	return nil
}

// Purges returns the tags and the URLs of a key. A row's values stay text in both.
func (f *Family) Purges(key string) (tags, urls []string, err error) {
	values, err := f.Values(key)
	if err != nil || f.CDN == nil {
		return nil, nil, err
	}
	expand := func(template string, escape func(string) string) string {
		return placeholder.ReplaceAllStringFunc(template, func(name string) string {
			return escape(values[slices.Index(f.Pattern.parts, name[1:len(name)-1])])
		})
	}
	for _, t := range f.CDN.Tags {
		tag := expand(t, escapeTag)
		if tag == "" || len(tag) > maxTagBytes {
			tag = fmt.Sprintf("sha256:%x", sha256.Sum256([]byte(tag)))
		}
		tags = append(tags, tag)
	}
	for _, t := range f.CDN.URLs {
		urls = append(urls, expand(t, escapeURL))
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

func escapeURL(value string) string {
	if value == "." || value == ".." {
		return strings.Repeat("%2E", len(value))
	}
	return strings.ReplaceAll(url.QueryEscape(value), "+", "%20")
}
