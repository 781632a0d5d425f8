package parse

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
)

var wordSeparators = strings.NewReplacer("_", "-", ".", "-", " ", "-")

// tidy trims text, and makes each run of white space in it, no-break spaces included, one plain space.
func tidy(text string) string { return strings.Join(strings.Fields(text), " ") }

// Bool reads true, yes, on or 1, and their opposites.
func Bool(text string) (bool, error) {
	switch strings.ToLower(tidy(text)) {
	case "true", "t", "yes", "y", "on", "1":
		return true, nil
	case "false", "f", "no", "n", "off", "0":
		return false, nil
	default:
		return false, fmt.Errorf("%.64q is not true or false", text)
	}
}

// Choice returns the option that text names.
func Choice[T ~string](text string, options ...T) (T, error) {
	word := tidy(text)
	var names []string
	for _, option := range options {
		if strings.EqualFold(word, string(option)) {
			return option, nil
		}
		if option != "" {
			names = append(names, string(option))
		}
	}
	return "", fmt.Errorf("%.64q is not one of %s", text, strings.Join(names, ", "))
}

// Nearest returns the name that a mistaken one most likely meant. There must be at least one.
func Nearest(mistaken string, names []string) string {
	plain := func(name string) string { return wordSeparators.Replace(strings.ToLower(name)) }
	mistaken = plain(mistaken[:min(len(mistaken), maxValueBytes)])
	distance := func(name string) int {
		name = plain(name)
		// A name with a word too many or too few in front is closer than its length suggests.
		if strings.HasSuffix(mistaken, "-"+name) || strings.HasSuffix(name, "-"+mistaken) {
			return 1
		}
		return editDistance(mistaken, name)
	}
	return slices.MinFunc(names, func(a, b string) int { return cmp.Compare(distance(a), distance(b)) })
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
