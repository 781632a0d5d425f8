package settings

import (
	"cmp"
	"slices"
	"strings"

	"github.com/alecthomas/kong"
)

var separators = strings.NewReplacer("_", "-", ".", "-", " ", "-")

// nearest returns the name of the flag that a mistaken key most likely meant.
func nearest(key string, flags []*kong.Flag) string {
	key = strings.TrimPrefix(separators.Replace(strings.ToLower(key)), "trivet-")
	distance := func(flag *kong.Flag) int {
		// A key under a [table] or with half its name is closer than its length suggests.
		if key != flag.Name && (strings.HasSuffix(key, "-"+flag.Name) || strings.HasSuffix(flag.Name, "-"+key)) {
			return 1
		}
		return editDistance(key, flag.Name)
	}
	return slices.MinFunc(flags, func(a, b *kong.Flag) int { return cmp.Compare(distance(a), distance(b)) }).Name
}

func editDistance(a, b string) int {
	row := make([]int, len(b)+1)
	for j := range row {
		row[j] = j
	}
	for i := range len(a) {
		diagonal := row[0]
		row[0]++
		for j := range len(b) {
			replace := diagonal
			if a[i] != b[j] {
				replace++
			}
			diagonal = row[j+1]
			row[j+1] = min(replace, row[j]+1, row[j+1]+1)
		}
	}
	return row[len(b)]
}
