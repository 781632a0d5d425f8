package cli

import (
	"encoding/json"
	"fmt"
	"os"
	"strconv"
	"strings"
	"text/tabwriter"
	"time"
)

// output chooses between text for people and JSON for scripts.
type output struct {
	JSON bool `env:"-" help:"Print JSON."`
}

// print writes result as JSON, or else the lines, with their tab-separated cells in columns.
func (o output) print(result any, lines ...string) error {
	if o.JSON {
		encoder := json.NewEncoder(os.Stdout)
		encoder.SetIndent("", "  ")
		return encoder.Encode(result)
	}
	return printTable(lines...)
}

func printTable(lines ...string) error {
	table := tabwriter.NewWriter(os.Stdout, 0, 0, 2, ' ', 0)
	if _, err := fmt.Fprintln(table, strings.Join(lines, "\n")); err != nil {
		return err
	}
	return table.Flush()
}

// cell quotes text that could break a table or drive the terminal.
func cell(value any) string {
	text := fmt.Sprint(value)
	if at, isTime := value.(time.Time); isTime {
		text = choose(at.IsZero(), "", at.Format(time.RFC3339))
	}
	switch {
	case text == "":
		return "-"
	case strings.ContainsFunc(text, func(r rune) bool { return !strconv.IsPrint(r) }):
		return strconv.Quote(text)
	default:
		return text
	}
}

func roughly(milliseconds int64) time.Duration {
	return (time.Duration(milliseconds) * time.Millisecond).Round(time.Second / 10)
}

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
