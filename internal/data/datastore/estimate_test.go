package datastore

import "testing"

func TestSelectsAtLeast(t *testing.T) {
	small, large := newStreamTree(t, 10), newStreamTree(t, 1000)
	for expr, want := range map[string][2]bool{
		"/":                                {true, true},
		"//handle":                         {true, true},
		"/bridges/bridge[name='br0']":      {true, true},
		"/interfaces":                      {false, true},
		"/time | /switch":                  {false, false},
		"/stream-identity[index=1]/handle": {false, false},
		filterPath + "[stream-filter-instance-id=1]": {false, false},
	} {
		for i, withState := range []bool{false, true} {
			f := mustParseXPath(t, expr)
			if large.SelectsAtLeast(f, withState, 2000) != want[i] || small.SelectsAtLeast(f, withState, 2000) {
				t.Errorf("%s gives the wrong result, with state %v", expr, withState)
			}
		}
	}
}
