package view

import "iter"

// inPages yields the items of a sequence in slices, of size first and then
// larger up to most. An error comes after the items before it, and ends it.
func inPages[T any](items iter.Seq2[T, error], first, most int) iter.Seq2[[]T, error] {
	return func(yield func([]T, error) bool) {
		var page []T
		size := first
		for item, err := range items {
			if err != nil {
				if len(page) == 0 || yield(page, nil) {
					yield(nil, err)
				}
				return
			}
			if page = append(page, item); len(page) == size {
				if !yield(page, nil) {
					return
				}
				page, size = nil, min(4*size, most)
			}
		}
		if len(page) > 0 {
			yield(page, nil)
		}
	}
}

// expand yields what load makes of each page, until an error.
func expand[T, U any](pages iter.Seq2[[]T, error], load func([]T) ([]U, error)) iter.Seq2[U, error] {
	return func(yield func(U, error) bool) {
		for page, err := range pages {
			var items []U
			if err == nil {
				items, err = load(page)
			}
			if err != nil {
				var none U
				yield(none, err)
				return
			}
			for _, item := range items {
				if !yield(item, nil) {
					return
				}
			}
		}
	}
}
