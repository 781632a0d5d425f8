package httpapi

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/getkin/kin-openapi/openapi3"

	"trivet/transport/apijson"
)

func TestOpenAPIDescribesExactlyTheRoutes(t *testing.T) {
	doc, err := openapi3.NewLoader().LoadFromData(openAPI)
	if err == nil {
		err = doc.Validate(t.Context())
	}
	if err != nil {
		t.Fatal(err)
	}
	described := map[string]bool{} // whether it is open
	for path, item := range doc.Paths.Map() {
		for method, operation := range item.Operations() {
			described[method+" "+path] = operation.Security != nil
		}
	}
	for _, row := range (&Server{cfg: Config{Metrics: http.NotFoundHandler()}}).routes() {
		isOpen, found := described[row.pattern]
		if found && isOpen != (row.needs == open) || !found && strings.Contains(row.pattern, " /v1/") {
			t.Errorf("%s is served, but not described as it is", row.pattern)
		}
		delete(described, row.pattern)
	}
	for pattern := range described {
		t.Errorf("%s is described, but not served", pattern)
	}
}

func TestAFilterThatPicksFewEndsItsPageEarlyAndMissesNothing(t *testing.T) {
	const size = 2*maxSkippedItems + 10
	var found []int
	pages, next := 0, 0
	for more := true; more; pages++ {
		page := listing[int, int]{
			all: func(yield func(int) bool) {
				for i := next; i < size && yield(i); i++ {
				}
			},
			picks:    func(i int) bool { return i%maxSkippedItems == 1 },
			position: func(last int) string { next = last + 1; return "" },
			show:     func(i int) int { return i },
		}.page(paging{limit: apijson.MaxPageItems})
		found, more = append(found, page.Items...), page.Next != ""
	}
	if want := []int{1, maxSkippedItems + 1, 2*maxSkippedItems + 1}; pages < 3 || !slices.Equal(found, want) {
		t.Errorf("found %v in %d pages, want %v in at least 3", found, pages, want)
	}
}
