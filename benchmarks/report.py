"""Output that can be pasted into the docs."""


def print_table(header, rows):
    for row in header, ["---"] * len(header), *rows:
        print("|", " | ".join(map(str, row)), "|", flush=True)
    print()
