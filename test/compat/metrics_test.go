package compat

import (
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"testing"
)

var (
	typeLine   = regexp.MustCompile(`(?m)^# TYPE (stoker_\w+) (\w+)$`)
	sampleLine = regexp.MustCompile(`(?m)^(stoker_\w+)(?:\{(.*)\})? (\S+)$`)
	labelPair  = regexp.MustCompile(`(\w+)="([^"]*)"`)
)

// sample is one line of a /metrics page.
type sample struct {
	name   string
	labels map[string]string
	value  float64
}

func samplesIn(exposition string) []sample {
	var samples []sample
	for _, match := range sampleLine.FindAllStringSubmatch(exposition, -1) {
		labels := map[string]string{}
		for _, pair := range labelPair.FindAllStringSubmatch(match[2], -1) {
			labels[pair[1]] = pair[2]
		}
		value, _ := strconv.ParseFloat(match[3], 64)
		samples = append(samples, sample{match[1], labels, value})
	}
	return samples
}

// fixedLabels have values that Stoker chooses, and that queries therefore name.
var fixedLabels = []string{"group", "outcome", "reason", "source", "tier", "topic", "verdict"}

// addMetrics adds the name, type and labels of each of Stoker's metrics on a /metrics page.
func (f facts) addMetrics(program, exposition string) {
	for _, match := range typeLine.FindAllStringSubmatch(exposition, -1) {
		f.set(program+" "+match[1], match[2])
	}
	for _, series := range samplesIn(exposition) {
		subject := program + " " + series.name
		if strings.HasSuffix(subject, "_bucket") || strings.HasSuffix(subject, "_sum") {
			continue // a histogram's count has the same labels
		}
		var names []string
		for name, value := range series.labels {
			names = append(names, name)
			if slices.Contains(fixedLabels, name) {
				f.set(subject+" label "+name, value)
			}
		}
		slices.Sort(names)
		f.set(subject+" labels", "{"+strings.Join(names, ",")+"}")
	}
}

var metricInTable = regexp.MustCompile("`(stoker_\\w+)[`{]")

// documentedMetrics returns the names in a build's table of metrics.
func documentedMetrics(t *testing.T, version build) []string {
	t.Helper()
	page, err := os.ReadFile(filepath.Join(version.source(t), "docs", "monitoring.md"))
	check(t, err)
	var names []string
	for _, match := range metricInTable.FindAllStringSubmatch(string(page), -1) {
		names = append(names, match[1])
	}
	return names
}
