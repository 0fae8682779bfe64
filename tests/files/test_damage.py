"""A short run of the fuzzer. `make fuzz` is the long one."""

import fuzzing


def test_mutated_files_give_a_right_result_or_one_clear_line(tmp_path):
    assert [(case, found) for case, _, _, found in fuzzing.faults(170, 0, tmp_path)] == []
