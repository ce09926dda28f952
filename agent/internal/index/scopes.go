package index

// EachScope visits each scope that has unpurged entries, with their number and their bytes.
func (x *Index) EachScope(site string, visit func(scope Scope, entries, bytes int64)) {
	x.eachPartition(site, func(ref uint32) {
		if p := x.scopes.at(ref); p.live > 0 {
			visit(p.Scope, int64(p.live), p.liveCost)
		}
	})
}
