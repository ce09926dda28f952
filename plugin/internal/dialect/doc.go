// Package dialect holds only tests. They keep the plugin to the part of Go that Traefik's
// interpreter, Yaegi 0.16, runs correctly. Avoid these:
//
//   - select: goroutines that run one statement share its cases, and hang. Use plain receives, or
//     context.AfterFunc.
//   - defer of a func variable, which deadlocks; and, inside a spawned literal, of a method with
//     arguments, which may not run. Defer a literal, in a named function.
//   - go: a panic in the goroutine ends Traefik. Use host.Go.
//   - Anything newer than Go 1.20, generics, named results, and unnamed parameters of a func literal.
//   - A func literal in a loop: all turns share its variables. Give it a function of its own.
//   - a, b = x, y: some forms assign the wrong values. And a, b := x, T{} or x, <-ch, which leave a zero.
//   - return <-ch, which is not reliable; and case a, b in a switch without a tag, which tests only a.
//   - A struct type that refers to itself. Use indexes into a slice.
//   - The plugin's own types in interface{}, reflection or errors.As: they lose their identity.
//   - A request's context in a background call of next: the access log's map in it has no lock. Use
//     host.Detach.
//   - time.Now for freshness, which scenarios cannot move. Use host.Now.
//   - A func literal that outlives a large value in one of its callers: it keeps their variables alive.
//   - Methods, long functions, range and byte loops on the hit path. A method's call costs eight times a
//     function's, each expression of a function is an allocation, reached or not, and so is each
//     variable of a range in each turn.
//   - Needless fields that point at large structs. A type's name spells out all that it leads to, and
//     those names take a third of the plugin's memory.
package dialect
