"""Films for the tests, written by FFmpeg's own encoders and muxers."""

from fractions import Fraction

import av
import numpy as np


def write_film(path, seconds=4, sizes=((96, 64),), fps=12, sound=True, **container_keys):
    """H.264 with B-frames and AAC. Frame `n` has the brightness `20 + 2 n`, and some noise."""
    generator = np.random.default_rng(0)
    with av.open(str(path), "w", **container_keys) as container:
        streams = []
        for level, (width, height) in enumerate(sizes):
            options = {"g": str(round(2 * fps)), "sc_threshold": "0", "bf": str(2 * level)}
            stream = container.add_stream("libx264", fps, options, width=width, height=height)
            stream.bit_rate = 40_000 * (level + 1)
            streams.append(stream)
        tone = container.add_stream("aac", 44_100, bit_rate=32_000) if sound else None
        for number in range(round(seconds * fps)):
            for stream in streams:
                shape = stream.height * 3 // 2, stream.width
                pixels = np.full(shape, 128, np.uint8)
                pixels[: stream.height] = (
                    generator.integers(17, 24, (stream.height, 1)) + 2 * number
                )
                frame = av.VideoFrame.from_ndarray(pixels, "yuv420p")
                frame.pts, frame.time_base = number, 1 / Fraction(fps)
                container.mux(stream.encode(frame))
            if tone:
                first, end = (round(at * 44_100 / fps) for at in (number, number + 1))
                wave = np.sin(np.arange(first, end) * 0.06, dtype=np.float32) / 2
                frame = av.AudioFrame.from_ndarray(np.array([wave, wave]), "fltp", "stereo")
                frame.sample_rate, frame.pts = 44_100, first
                container.mux(tone.encode(frame))
        for stream in container.streams:
            container.mux(stream.encode(None))
    return path


def write_dash(folder, seconds=6, **options):
    """An ordinary DASH folder of two levels, with its sound in a set of its own."""
    folder.mkdir()
    options |= {"seg_duration": "2", "adaptation_sets": "id=0,streams=v id=1,streams=a"}
    sizes = (64, 48), (128, 96)
    return write_film(folder / "film.mpd", seconds, sizes, format="dash", options=options)


def pictures_of(file):
    """The time, the number that its brightness stands for, and the width of each frame."""
    with av.open(file) as container:
        return [
            (frame.time, round((frame.to_ndarray()[: frame.height].mean() - 20) / 2), frame.width)
            for frame in container.decode(video=0)
        ]


def loudness_of(file):
    """The sound's root mean square in each second, as a player that ignores times hears it."""
    with av.open(file) as container:
        frames = list(container.decode(audio=0))
    samples, rate = np.concatenate([one.to_ndarray()[0] for one in frames]), frames[0].sample_rate
    seconds = range(round(len(samples) / rate))
    return [float(samples[at * rate : (at + 1) * rate].std()) for at in seconds]
