package cli

import (
	"fmt"
	"net/http"
	"net/url"
	"os"
	"strconv"
	"strings"

	"trivet/transport/apijson"
)

// listing holds the flags of every command that lists.
type listing struct {
	Limit uint `env:"-" default:"100" help:"Most items to show; 0 for all."`
	remote
}

// named is a listing in order of name.
type named struct {
	Prefix string `arg:"" optional:"" help:"Show only the names that start with this."`
	listing
}

func (n *named) query() url.Values { return url.Values{"prefix": {n.Prefix}} }

// list prints the items at path, through as many pages as it takes: as a JSON array, or as a row each.
func list[T any](l *listing, path string, query url.Values, header string, row func(T) []any) error {
	items := []T{}
	for more := true; more; {
		size := apijson.MaxPageItems
		if l.Limit > 0 {
			size = int(min(uint(size), l.Limit-uint(len(items))))
		}
		if size == 0 {
			fmt.Fprintf(os.Stderr, "trivet: stopped at %d; --limit 0 shows all\n", l.Limit)
			break
		}
		query.Set("limit", strconv.Itoa(size))
		var page apijson.Page[T]
		if err := l.call(http.MethodGet, path+"?"+query.Encode(), nil, &page); err != nil {
			return err
		}
		items, more = append(items, page.Items...), page.Next != ""
		query.Set("cursor", page.Next)
	}
	lines := []string{header}
	for _, item := range items {
		var cells []string
		for _, value := range row(item) {
			cells = append(cells, cell(value))
		}
		lines = append(lines, strings.Join(cells, "\t"))
	}
	return l.print(items, lines...)
}
