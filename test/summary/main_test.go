package main

import (
	"strings"
	"testing"
)

func TestSummaryShowsFailuresSkipsAndUnfinishedTests(t *testing.T) {
	const events = `{"Action":"output","Package":"a","Test":"TestGood","Output":"noise\n"}
{"Action":"pass","Package":"a","Test":"TestGood"}
{"Action":"output","Package":"a","Test":"TestRedis","Output":"    needs redis\n"}
{"Action":"output","Package":"a","Test":"TestRedis","Output":"--- SKIP\n"}
{"Action":"skip","Package":"a","Test":"TestRedis"}
{"Action":"pass","Package":"a","Elapsed":1.5}
{"Action":"output","Package":"b","Test":"TestBad","Output":"wrong\n"}
{"Action":"fail","Package":"b","Test":"TestBad"}
{"Action":"output","Package":"b","Test":"TestHung","Output":"timed out\n"}
{"Action":"output","Package":"b","Output":"FAIL b\n"}
{"Action":"fail","Package":"b"}
`
	const want = "ok  \ta\t1.5s\nwrong\ntimed out\nFAIL b\nskipped a TestRedis: needs redis\n1 passed, 1 failed, 1 skipped\n"
	var got strings.Builder
	if err := summarize(strings.NewReader(events), &got); err != nil || got.String() != want {
		t.Errorf("got %q, %v\nwant %q", got.String(), err, want)
	}
}
