from benchmarks.accuracy import peers, shapes, simulation, sweep, vocabulary
from benchmarks.harness import publish, table


def report(name, rows):
    print(f"\n{name}\n\n{table(rows)}", flush=True)
    publish("accuracy.md", name, table(rows))


report("vocabulary", vocabulary.shakespeare())
report("simulation", simulation.huge_counts())
report("shapes", shapes.f2_coverage())
report("size", peers.size_against_error())
report("engines", peers.engines())
results = sweep.run()
report("relative", sweep.relative_errors(results))
report("factors", sweep.constant_factors(results))
