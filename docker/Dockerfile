# From the project's root: docker build -f docker/Dockerfile -t cem-hpc .
ARG BASE=debian:12-slim
FROM ${BASE}

COPY . /opt/cem-hpc
RUN /opt/cem-hpc/docker/install

RUN useradd --create-home solver
USER solver
WORKDIR /home/solver
CMD ["cem-hpc", "--help"]
