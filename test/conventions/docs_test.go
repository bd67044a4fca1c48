package conventions

import (
	"os"
	"path"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
)

var (
	link        = regexp.MustCompile(`\]\(([^):#\s]*)(?:#([^)\s]+))?\)`)
	heading     = regexp.MustCompile(`(?m)^#+ (.*)$`)
	notInAnchor = regexp.MustCompile(`[^\pL\pN _-]`)
)

// hasAnchor reports whether a page has a heading to which GitHub gives this anchor.
func hasAnchor(page, anchor string) bool {
	for _, found := range heading.FindAllStringSubmatch(page, -1) {
		words := notInAnchor.ReplaceAllString(strings.ToLower(found[1]), "")
		if strings.ReplaceAll(words, " ", "-") == anchor {
			return true
		}
	}
	return false
}

func TestEveryLinkInTheDocsLeadsSomewhere(t *testing.T) {
	for _, page := range filesEnding(t, ".md") {
		for _, found := range link.FindAllStringSubmatch(page.text, -1) {
			target, anchor := page.path, found[2]
			if found[1] != "" {
				target = path.Join(path.Dir(page.path), found[1])
			}
			if _, err := os.Stat(filepath.Join(root, target)); err != nil {
				t.Errorf("%s links to %s, which is missing", page.path, target)
				continue
			}
			if text, _ := os.ReadFile(filepath.Join(root, target)); anchor != "" && !hasAnchor(string(text), anchor) {
				t.Errorf("%s links to %s#%s, and there is no such heading", page.path, target, anchor)
			}
		}
	}
}
